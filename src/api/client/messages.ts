import { notFound } from '../../matrix/errors.js';
import { EventFilter } from '../../matrix/filter.js';
import { visibleEvent } from '../../projections/read/access.js';
import { eventAtTime, toTimestampAnswer } from '../../services/rooms/event-at-time.js';
import { roomInitialSync } from '../../services/rooms/initial-sync.js';
import { MAX_PAGE_EVENTS, readContext, readMessages } from '../../services/rooms/messages.js';
import { momentIn, tokenIn, viewerFor } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_EVENTS = 10;

export default defineModule(({ server, route }) => {
  const reading = { method: 'GET', auth: 'user', guests: true } as const;

  route({
    ...reading,
    path: '/_matrix/client/v3/rooms/:roomId/messages',
    handle({ params, query, caller }) {
      const filter = EventFilter.parse(query.string('filter') || undefined);
      return readMessages(server, viewerFor(server, caller), params.roomId, {
        dir: query.oneOf('dir', ['b', 'f']) ?? 'f',
        start: query.string('from') || undefined,
        to: tokenIn(query, 'to'),
        limit: Math.min(query.integer('limit') ?? filter.limit ?? DEFAULT_EVENTS, MAX_PAGE_EVENTS),
        filter,
      });
    },
  });

  route({
    ...reading,
    path: '/_matrix/client/v3/rooms/:roomId/context/:eventId',
    handle: ({ params, query, caller }) =>
      readContext(server, viewerFor(server, caller), {
        ...params,
        limit: query.integer('limit', MAX_PAGE_EVENTS) ?? DEFAULT_EVENTS,
        filter: EventFilter.parse(query.string('filter') || undefined),
      }),
  });

  route({
    ...reading,
    path: '/_matrix/client/v3/rooms/:roomId/event/:eventId',
    async handle({ params, caller }) {
      const viewer = viewerFor(server, caller);
      const event = await visibleEvent(viewer, params.roomId, params.eventId);
      if (!event) throw notFound('There is no such event, or you may not see it');
      return (await viewer.present([event]))[0] as object;
    },
  });

  route({
    ...reading,
    path: '/_matrix/client/v3/rooms/:roomId/initialSync',
    handle: ({ params, query, caller }) =>
      roomInitialSync(
        server,
        viewerFor(server, caller),
        params.roomId,
        query.integer('limit', MAX_PAGE_EVENTS) ?? DEFAULT_EVENTS,
      ),
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v1/rooms/:roomId/timestamp_to_event',
    auth: 'user',
    rateLimit: 'general',
    handle: async ({ params: { roomId }, query, caller }) =>
      toTimestampAnswer(await eventAtTime(server, viewerFor(server, caller), { roomId, ...momentIn(query) })),
  });
});
