import { type Static, Type } from '@sinclair/typebox';
import type { RoomShutDown } from '../../log/generated/types.js';
import { notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { blockedRooms, shutdowns, shutdownsById } from '../../projections/views/moderation.js';
import { knownRoom, listRooms, ROOM_ORDERS, roomDetails } from '../../services/rooms/inventory.js';
import { joinedMembers } from '../../services/rooms/members.js';
import { blockRoom, joinUser, makeRoomAdmin, shutDownRoom } from '../../services/rooms/moderation.js';
import { viaIn, viewerFor } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_ROOMS = 100;
const MAX_ROOMS = 1000;

const Deletion = Type.Partial(
  Type.Object({
    block: Type.Boolean(),
    purge: Type.Boolean(),
    new_room_user_id: Type.String(),
    room_name: Type.String(),
    message: Type.String(),
  }),
);

const toResult = ({ kickedUsers, failedUsers, aliases, newRoomId }: RoomShutDown): JsonObject => ({
  kicked_users: kickedUsers,
  failed_to_kick_users: failedUsers,
  local_aliases: aliases,
  new_room_id: newRoomId || null,
});

function toStatus(shutdown: RoomShutDown | undefined): JsonObject {
  if (!shutdown) throw notFound('There is no such deletion');
  return {
    delete_id: shutdown.deleteId,
    room_id: shutdown.roomId,
    status: 'complete',
    shutdown_room: toResult(shutdown),
  };
}

export default defineModule(({ server, route }) => {
  const reading = { method: 'GET', auth: 'admin' } as const;

  route({
    ...reading,
    path: '/_synapse/admin/v1/rooms',
    async handle({ query }) {
      const [from, limit] = [query.integer('from') ?? 0, query.integer('limit', MAX_ROOMS) ?? DEFAULT_ROOMS];
      const { page, total } = await listRooms(server, {
        from,
        limit,
        orderBy: query.oneOf('order_by', ROOM_ORDERS),
        reverse: query.oneOf('dir', ['f', 'b']) === 'b',
        term: query.string('search_term'),
        published: query.boolean('public_rooms'),
        empty: query.boolean('empty_rooms'),
      });
      return {
        rooms: page,
        offset: from,
        total_rooms: total,
        next_batch: from + limit < total ? from + limit : undefined,
        prev_batch: from > 0 ? Math.max(0, from - limit) : undefined,
      };
    },
  });

  route({
    ...reading,
    path: '/_synapse/admin/v1/rooms/:roomId',
    handle: ({ params }) => roomDetails(server, params.roomId),
  });

  route({
    ...reading,
    path: '/_synapse/admin/v1/rooms/:roomId/members',
    async handle({ params }) {
      const members = (await joinedMembers(await knownRoom(server, params.roomId))).map(({ pdu }) => pdu.state_key);
      return { members, total: members.length };
    },
  });

  route({
    ...reading,
    path: '/_synapse/admin/v1/rooms/:roomId/state',
    async handle({ params, query, caller }) {
      const state = await (await knownRoom(server, params.roomId)).state(query.string('type'));
      return { state: await viewerFor(server, caller).present(state, { asState: true }) };
    },
  });

  route({
    ...reading,
    path: '/_synapse/admin/v1/rooms/:roomId/block',
    async handle({ params }) {
      const blocker = await server.views.get(blockedRooms, [params.roomId]);
      return { block: blocker !== undefined, user_id: blocker };
    },
  });
  route({
    method: 'PUT',
    path: '/_synapse/admin/v1/rooms/:roomId/block',
    auth: 'admin',
    body: Type.Object({ block: Type.Boolean() }),
    handle: ({ params, body: { block }, caller }) =>
      blockRoom(server, params.roomId, block, caller.userId).then(() => ({ block })),
  });

  const shutDown = (roomId: string, adminId: string, body: Static<typeof Deletion>): Promise<RoomShutDown> =>
    shutDownRoom(server, {
      roomId,
      adminId,
      block: body.block,
      purge: body.purge ?? true,
      noticeSender: body.new_room_user_id,
      noticeRoomName: body.room_name,
      notice: body.message,
    });
  const deleting = { method: 'DELETE', auth: 'admin', body: Deletion, needsBody: true } as const;
  route({
    ...deleting,
    path: '/_synapse/admin/v1/rooms/:roomId',
    handle: async ({ params, body, caller }) => toResult(await shutDown(params.roomId, caller.userId, body)),
  });
  route({
    ...deleting,
    path: '/_synapse/admin/v2/rooms/:roomId',
    handle: async ({ params, body, caller }) => ({
      delete_id: (await shutDown(params.roomId, caller.userId, body)).deleteId,
    }),
  });
  route({
    ...reading,
    path: '/_synapse/admin/v2/rooms/:roomId/delete_status',
    handle: async ({ params }) => ({ results: [toStatus(await server.views.get(shutdowns, [params.roomId]))] }),
  });
  route({
    ...reading,
    path: '/_synapse/admin/v2/rooms/delete_status/:deleteId',
    handle: async ({ params }) => toStatus(await server.views.get(shutdownsById, [params.deleteId])),
  });

  route({
    method: 'POST',
    path: '/_synapse/admin/v1/rooms/:room/make_room_admin',
    auth: 'admin',
    body: Type.Object({ user_id: Type.Optional(Type.String()) }),
    handle: ({ params, body, caller }) =>
      makeRoomAdmin(server, params.room, body.user_id ?? caller.userId).then(() => ({})),
  });

  route({
    method: 'POST',
    path: '/_synapse/admin/v1/join/:room',
    auth: 'admin',
    body: Type.Object({ user_id: Type.String() }),
    handle: async ({ params: { room }, query, body, caller }) => ({
      room_id: await joinUser(server, { room, userId: body.user_id, adminId: caller.userId, via: viaIn(query) }),
    }),
  });
});
