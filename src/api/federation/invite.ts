import { Type } from '@sinclair/typebox';
import { asObject, type Json } from '../../matrix/json.js';
import { receiveInvite } from '../../services/federation/join/invites.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'PUT',
    path: '/_matrix/federation/v2/invite/:roomId/:eventId',
    auth: 'server',
    rateLimit: 'general',
    body: Type.Object({
      room_version: Type.String({ maxLength: 32 }),
      event: AnyObject,
      invite_room_state: Type.Optional(Type.Unsafe<Json>(Type.Unknown())),
    }),
    async handle({ params, body: { room_version: versionId, event, invite_room_state: state }, caller: { origin } }) {
      return { event: await receiveInvite(server, { ...params, origin, versionId, event, state }) };
    },
  });
  route({
    method: 'PUT',
    path: '/_matrix/federation/v1/invite/:roomId/:eventId',
    auth: 'server',
    rateLimit: 'general',
    async handle({ params, body: event, caller: { origin } }) {
      const state = asObject(event.unsigned)?.invite_room_state;
      // This request names no version. It is for 1 and 2, whose events have one form.
      const known = (await server.rooms.open(params.roomId))?.version;
      const versionId = known?.eventIds === 'named' ? known.id : '1';
      return [200, { event: await receiveInvite(server, { ...params, origin, versionId, event, state }) }];
    },
  });
});
