import { Type } from '@sinclair/typebox';

export const syncSettings = {
  /** Whether users' presence is tracked, shown and exchanged with other servers. */
  presence: Type.Boolean({ default: true }),
  /** MSC3391 has `{}` delete an entry, where the specification stores it like any other content. */
  delete_empty_account_data: Type.Boolean({ default: false }),
  /** MSC4306 and MSC4308. Replies in threads then notify only subscribers, and not every client can subscribe. */
  thread_subscriptions: Type.Boolean({ default: false }),
};
