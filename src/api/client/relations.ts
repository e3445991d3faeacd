import { invalidParam } from '../../matrix/errors.js';
import { readRelations, readThreads } from '../../services/rooms/relations.js';
import { tokenIn, viewerFor } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';
import type { Query } from '../modules/route.js';

const DEFAULT_EVENTS = 50;
const MAX_EVENTS = 500;

function limitIn(query: Query): number {
  const limit = query.integer('limit', MAX_EVENTS) ?? DEFAULT_EVENTS;
  if (limit === 0) throw invalidParam('"limit" must be 1 or more');
  return limit;
}

export default defineModule(({ server, route }) => {
  for (const path of [
    '/_matrix/client/v1/rooms/:roomId/relations/:eventId',
    '/_matrix/client/v1/rooms/:roomId/relations/:eventId/:relType',
    '/_matrix/client/v1/rooms/:roomId/relations/:eventId/:relType/:eventType',
  ] as const) {
    route({
      method: 'GET',
      path,
      auth: 'user',
      guests: true,
      handle: async ({ params, query, caller }) => ({
        ...(await readRelations(viewerFor(server, caller), {
          ...params,
          dir: query.oneOf('dir', ['b', 'f']) ?? 'b',
          from: tokenIn(query, 'from'),
          to: tokenIn(query, 'to'),
          limit: limitIn(query),
          recurse: query.boolean('recurse') ?? query.boolean('org.matrix.msc3981.recurse') ?? false,
        })),
        prev_batch: query.string('from') || undefined,
      }),
    });
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v1/rooms/:roomId/threads',
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    handle: ({ params: { roomId }, query, caller }) =>
      readThreads(viewerFor(server, caller), {
        roomId,
        from: tokenIn(query, 'from'),
        limit: limitIn(query),
        onlyOwn: query.oneOf('include', ['all', 'participated']) === 'participated',
      }),
  });
});
