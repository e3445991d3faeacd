import { notFound } from '../../matrix/errors.js';
import { Viewer } from '../../projections/read/viewer.js';
import { eventStream, initialSync } from '../../services/sync/legacy.js';
import { MAX_TIMEOUT_MS } from '../../services/sync/live/long-poll.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_LIMIT = 10;

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/v3/initialSync',
    auth: 'user',
    handle({ query, caller: { userId, deviceId }, interruption }) {
      const options = { limit: query.integer('limit') ?? DEFAULT_LIMIT, archived: query.boolean('archived') ?? false };
      return initialSync(server, userId, options, { deviceId, timeoutMs: 0, interruption });
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/events',
    auth: 'user',
    guests: true,
    handle({ query, caller: { userId, deviceId }, interruption }) {
      const timeoutMs = query.integer('timeout', MAX_TIMEOUT_MS) ?? DEFAULT_TIMEOUT_MS;
      const options = { from: query.string('from'), roomId: query.string('room_id') };
      return eventStream(server, userId, options, { deviceId, timeoutMs, interruption });
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/events/:eventId',
    auth: 'user',
    async handle({ params, caller }) {
      const viewer = new Viewer(server.rooms, caller.userId, caller.deviceId);
      const [event] = await viewer.present(await viewer.visible(await server.rooms.events([params.eventId])));
      if (!event) throw notFound('There is no such event, or you may not see it');
      return event;
    },
  });
});
