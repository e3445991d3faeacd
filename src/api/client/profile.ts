import { forbidden, MatrixError, missingParam, notFound } from '../../matrix/errors.js';
import { type Json, own } from '../../matrix/json.js';
import { changeProfile, profileOf } from '../../services/accounts/profiles.js';
import { defineModule } from '../modules/module.js';
import type { UserCaller } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  async function change(caller: UserCaller, userId: string, key: string, value: Json | undefined): Promise<object> {
    if (caller.userId !== userId && !caller.admin) throw forbidden("You cannot change another user's profile");
    if (caller.guest && key !== 'displayname') {
      throw new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', 'Guests can change only their display name');
    }
    await changeProfile(server, userId, key, value);
    return {};
  }

  const reading = { method: 'GET', auth: 'optional', guests: true, rateLimit: 'general' } as const;
  const writing = { auth: 'user', guests: true, refuseSuspended: true, rateLimit: 'message' } as const;
  for (const version of ['v3', 'unstable/uk.tcpip.msc4133'] as const) {
    const path = `/_matrix/client/${version}/profile/:userId/:key` as const;
    route({
      ...reading,
      path: `/_matrix/client/${version}/profile/:userId`,
      handle: ({ params, signal }) => profileOf(server, params.userId, undefined, signal),
    });
    route({
      ...reading,
      path,
      async handle({ params: { userId, key }, signal }) {
        const fields = await profileOf(server, userId, key, signal);
        // Clients take an error for these two as a failure, since Synapse gives none.
        const isBasic = key === 'displayname' || key === 'avatar_url';
        if (!isBasic && own(fields, key) === undefined) throw notFound('The profile has no such field');
        return fields;
      },
    });
    route({
      ...writing,
      method: 'PUT',
      path,
      handle({ caller, params: { userId, key }, body }) {
        const value = own(body, key);
        if (value === undefined) throw missingParam("The body must have a member with the field's name");
        return change(caller, userId, key, value);
      },
    });
    route({
      ...writing,
      method: 'DELETE',
      path,
      handle: ({ caller, params }) => change(caller, params.userId, params.key, undefined),
    });
  }
});
