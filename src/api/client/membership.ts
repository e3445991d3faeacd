import { Type } from '@sinclair/typebox';
import { forgetRoom } from '../../ingest/deciders/membership.js';
import { invalidParam, missingParam } from '../../matrix/errors.js';
import { isRoomId } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { join, knock } from '../../services/rooms/actions.js';
import { changeMembership } from '../../services/rooms/change-membership.js';
import { routeWithTransactions } from '../http/repeated-requests.js';
import { noThirdPartyInvites, viaIn } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

const reason = Type.Optional(Type.String());

const reasonIn = (body: { reason?: string }): JsonObject => (body.reason === undefined ? {} : { reason: body.reason });

const SANCTIONS = [
  { action: 'kick', membership: 'leave', intent: 'kick' },
  { action: 'ban', membership: 'ban', intent: undefined },
  { action: 'unban', membership: 'leave', intent: 'unban' },
] as const;

export default defineModule((scope) => {
  const { server } = scope;
  const common = { method: 'POST', auth: 'user', rateLimit: 'message' } as const;

  for (const path of ['/_matrix/client/v3/join/:room', '/_matrix/client/v3/rooms/:room/join'] as const) {
    routeWithTransactions(scope, {
      ...common,
      path,
      guests: true,
      refuseSuspended: true,
      body: Type.Object({ reason }),
      async handle({ params: { room }, query, body, caller: { userId } }) {
        // Whatever else the body holds goes into the member event, which clients rely on.
        const { third_party_signed: signed, ...content } = body as JsonObject;
        if (signed) throw noThirdPartyInvites();
        return { room_id: await join(server, { room, userId, content, via: viaIn(query) }) };
      },
    });
  }

  scope.route({
    ...common,
    path: '/_matrix/client/v3/knock/:room',
    refuseSuspended: true,
    body: Type.Object({ reason }),
    handle: async ({ params: { room }, query, body, caller: { userId } }) => ({
      room_id: await knock(server, { room, userId, content: reasonIn(body), via: viaIn(query) }),
    }),
  });

  routeWithTransactions(scope, {
    ...common,
    path: '/_matrix/client/v3/rooms/:roomId/leave',
    guests: true,
    body: Type.Object({ reason }),
    async handle({ params: { roomId }, body, caller: { userId } }) {
      await changeMembership(server, { roomId, sender: userId, userId, membership: 'leave', content: reasonIn(body) });
      return {};
    },
  });

  routeWithTransactions(scope, {
    ...common,
    path: '/_matrix/client/v3/rooms/:roomId/forget',
    async handle({ params: { roomId }, caller: { userId } }) {
      if (!isRoomId(roomId)) throw invalidParam('That is not a room ID');
      await server.submit(forgetRoom, { userId, roomId });
      return {};
    },
  });

  routeWithTransactions(scope, {
    ...common,
    path: '/_matrix/client/v3/rooms/:roomId/invite',
    refuseSuspended: true,
    body: Type.Object({ user_id: Type.Optional(Type.String()), medium: Type.Optional(Type.String()), reason }),
    async handle({ params: { roomId }, body, caller: { userId: sender } }) {
      if (body.user_id === undefined) throw body.medium ? noThirdPartyInvites() : missingParam('"user_id" is missing');
      await changeMembership(server, {
        roomId,
        sender,
        userId: body.user_id,
        membership: 'invite',
        content: reasonIn(body),
      });
      return {};
    },
  });

  for (const { action, membership, intent } of SANCTIONS) {
    routeWithTransactions(scope, {
      ...common,
      path: `/_matrix/client/v3/rooms/:roomId/${action}`,
      refuseSuspended: true,
      body: Type.Object({ user_id: Type.String(), reason }),
      async handle({ params: { roomId }, body, caller: { userId: sender } }) {
        await changeMembership(server, {
          roomId,
          sender,
          userId: body.user_id,
          membership,
          intent,
          content: reasonIn(body),
        });
        return {};
      },
    });
  }
});
