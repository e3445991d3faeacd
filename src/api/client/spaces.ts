import { invalidParam } from '../../matrix/errors.js';
import { previewRoom, readHierarchy } from '../../services/rooms/hierarchy.js';
import { viaIn } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_ROOMS = 50;
const MAX_ROOMS = 200;
const MAX_DEPTH = 100;

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/v1/rooms/:roomId/hierarchy',
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    handle({ params: { roomId }, query, caller: { userId } }) {
      const limit = query.integer('limit', MAX_ROOMS) ?? DEFAULT_ROOMS;
      if (limit === 0) throw invalidParam('"limit" must be 1 or more');
      const suggestedOnly = query.boolean('suggested_only') ?? false;
      const maxDepth = query.integer('max_depth', MAX_DEPTH) ?? MAX_DEPTH;
      return readHierarchy(server, {
        roomId,
        userId,
        limit,
        suggestedOnly,
        maxDepth,
        from: query.string('from') || undefined,
      });
    },
  });

  for (const path of [
    '/_matrix/client/v1/room_summary/:room',
    '/_matrix/client/unstable/im.nheko.summary/summary/:room',
    '/_matrix/client/unstable/im.nheko.summary/rooms/:room/summary',
  ] as const) {
    route({
      method: 'GET',
      path,
      auth: 'optional',
      guests: true,
      rateLimit: 'general',
      handle: ({ params, query, caller }) => previewRoom(server, params.room, viaIn(query), caller?.userId),
    });
  }
});
