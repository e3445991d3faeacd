import { MAX_TIMEOUT_MS } from '../../services/sync/live/long-poll.js';
import { Presence } from '../../services/sync/live/presence.js';
import { PRESENCE_STATES } from '../../services/sync/live/user-presence.js';
import { SlidingRequest } from '../../services/sync/sliding/request.js';
import { slidingSync } from '../../services/sync/sliding/sync.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/unstable/org.matrix.simplified_msc3575/sync',
    auth: 'user',
    guests: true,
    body: SlidingRequest,
    async handle({ query, body, caller: { userId, deviceId }, interruption }) {
      const timeoutMs = query.integer('timeout', MAX_TIMEOUT_MS) ?? 0;
      // These clients are shown nobody's presence, so they show their own only if they ask to.
      await server
        .service(Presence)
        .syncing(userId, deviceId, query.oneOf('set_presence', PRESENCE_STATES) ?? 'offline', timeoutMs);
      return slidingSync(server, userId, body, query.string('pos'), { deviceId, timeoutMs, interruption });
    },
  });
});
