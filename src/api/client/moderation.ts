import { Type } from '@sinclair/typebox';
import { setAccountFlags } from '../../ingest/deciders/accounts.js';
import { forbidden, notFound } from '../../matrix/errors.js';
import type { Account } from '../../projections/views/accounts.js';
import { requireAccount } from '../../services/accounts/administration.js';
import { whois } from '../../services/accounts/devices.js';
import { defineModule } from '../modules/module.js';
import type { UserCaller } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  async function target(caller: UserCaller, userId: string): Promise<Account> {
    const account = await requireAccount(server, userId);
    if (account.deactivated) throw notFound('That account has been deactivated');
    if (account.admin && userId !== caller.userId) throw forbidden('That user is an administrator too');
    return account;
  }

  for (const [action, flag] of [
    ['lock', 'locked'],
    ['suspend', 'suspended'],
  ] as const) {
    const path = `/_matrix/client/v1/admin/${action}/:userId` as const;
    route({
      method: 'GET',
      path,
      auth: 'admin',
      handle: async ({ caller, params }) => ({ [flag]: (await target(caller, params.userId))[flag] ?? false }),
    });
    route({
      method: 'PUT',
      path,
      auth: 'admin',
      body: Type.Object({ [flag]: Type.Boolean() }),
      async handle({ caller, params: { userId }, body }) {
        if (userId === caller.userId) throw forbidden(`You cannot ${action} your own account`);
        await target(caller, userId);
        await server.submit(setAccountFlags, { userId, [flag]: body[flag] });
        return { [flag]: body[flag] };
      },
    });
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/admin/whois/:userId',
    auth: 'user',
    async handle({ caller, params: { userId } }) {
      if (userId !== caller.userId && !caller.admin) throw forbidden('You are not a server administrator');
      await requireAccount(server, userId);
      return whois(server, userId);
    },
  });
});
