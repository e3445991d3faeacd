import { forbidden, notFound } from '../../matrix/errors.js';
import { roomServers } from '../../projections/views/room-joined.js';
import { assertAllowedByAcl } from '../../services/federation/acl.js';
import { resolveAlias } from '../../services/rooms/aliases.js';
import { localEventAt, toTimestampAnswer } from '../../services/rooms/event-at-time.js';
import { type DirectoryQuery, publicRooms } from '../../services/rooms/public-rooms.js';
import { hierarchyForServer } from '../../services/rooms/space-nodes.js';
import { DirectoryBody, directoryQueryIn, momentIn } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  const asking = { method: 'GET', auth: 'server', rateLimit: 'general' } as const;

  route({
    ...asking,
    path: '/_matrix/federation/v1/query/directory',
    async handle({ query }) {
      const alias = query.required('room_alias');
      if (!server.isLocal(alias)) throw notFound('That alias does not belong to this server');
      const { roomId, servers } = await resolveAlias(server, alias);
      return { room_id: roomId, servers };
    },
  });

  function search(query: DirectoryQuery): Promise<object> {
    if (!server.settings.rooms.directory_over_federation) throw forbidden("This server's directory is not shared");
    return publicRooms(server, query);
  }
  const path = '/_matrix/federation/v1/publicRooms';
  route({ ...asking, path, handle: ({ query }) => search(directoryQueryIn(query)) });
  route({ ...asking, path, method: 'POST', body: DirectoryBody, handle: ({ body }) => search(body) });

  route({
    ...asking,
    path: '/_matrix/federation/v1/hierarchy/:roomId',
    handle: ({ params, query, caller }) =>
      hierarchyForServer(server, params.roomId, caller.origin, query.boolean('suggested_only') ?? false),
  });

  route({
    ...asking,
    path: '/_matrix/federation/v1/timestamp_to_event/:roomId',
    async handle({ params: { roomId }, query, caller: { origin } }) {
      await assertAllowedByAcl(server, roomId, origin);
      if (!(await server.views.get(roomServers, [roomId, origin]))) throw forbidden('Your server is not in this room');
      return toTimestampAnswer(await localEventAt(server, { roomId, ...momentIn(query) }));
    },
  });
});
