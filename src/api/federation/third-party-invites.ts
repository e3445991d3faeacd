import { Type } from '@sinclair/typebox';
import { invalidParam } from '../../matrix/errors.js';
import { assertAllowedByAcl } from '../../services/federation/acl.js';
import { claimInvite, exchangeInvite } from '../../services/federation/join/third-party-invites.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const MAX_INVITES = 50;

export default defineModule(({ server, route }) => {
  route({
    method: 'PUT',
    path: '/_matrix/federation/v1/exchange_third_party_invite/:roomId',
    auth: 'server',
    rateLimit: 'general',
    body: Type.Object({
      type: Type.Literal('m.room.member'),
      room_id: Type.String(),
      sender: Type.String(),
      state_key: Type.String(),
      content: Type.Object({
        membership: Type.Literal('invite'),
        third_party_invite: Type.Object({ signed: AnyObject }),
      }),
    }),
    async handle({ params: { roomId }, body: { room_id, sender, state_key, content }, caller }) {
      if (room_id !== roomId) throw invalidParam('The event is not for the room that the path names');
      await assertAllowedByAcl(server, roomId, caller.origin);
      await exchangeInvite(server, { roomId, sender, userId: state_key, signed: content.third_party_invite.signed });
      return {};
    },
  });
  // The specification says PUT, and identity servers POST.
  for (const method of ['PUT', 'POST'] as const) {
    route({
      method,
      path: '/_matrix/federation/v1/3pid/onbind',
      auth: 'none',
      rateLimit: 'login',
      body: Type.Object({
        invites: Type.Array(
          Type.Object({ mxid: Type.String(), room_id: Type.String(), sender: Type.String(), signed: AnyObject }),
          { maxItems: MAX_INVITES },
        ),
      }),
      async handle({ body }) {
        const failures: unknown[] = [];
        for (const { room_id: roomId, sender, mxid: userId, signed } of body.invites) {
          await claimInvite(server, { roomId, sender, userId, signed }).catch((error) => failures.push(error));
        }
        if (failures.length > 0) throw failures[0];
        return {};
      },
    });
  }
});
