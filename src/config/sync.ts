import { Type } from '@sinclair/typebox';

export const syncSettings = {
  /** Whether users' presence is tracked, shown and exchanged with other servers. */
  presence: Type.Boolean({ default: true }),
  /** MSC3391 has `{}` delete an entry, where the specification stores it like any other content. */
  delete_empty_account_data: Type.Boolean({ default: false }),
};
