import { Type } from '@sinclair/typebox';

export const syncSettings = {
  /** Whether users' presence is tracked, shown and exchanged with other servers. */
  presence: Type.Boolean({ default: true }),
};
