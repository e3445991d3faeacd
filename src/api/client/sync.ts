import { LRUCache } from 'lru-cache';
import { createFilter } from '../../ingest/deciders/account-data.js';
import { forbidden, invalidParam, notFound } from '../../matrix/errors.js';
import { parseFilterJson, SyncFilter } from '../../matrix/filter.js';
import { defineModule } from '../../modules/module.js';
import type { Query } from '../../modules/route.js';
import { filters } from '../../projections/views/account-data.js';
import type { SyncOptions } from '../../sync/classic/context.js';
import { sync } from '../../sync/classic/sync.js';
import { MAX_TIMEOUT_MS } from '../../sync/live/long-poll.js';
import { presence } from '../../sync/live/presence.js';
import { PRESENCE_STATES } from '../../sync/live/user-presence.js';

const NO_FILTER = new SyncFilter();

function stateKeyOf(query: Query): SyncOptions['stateKey'] {
  if (query.boolean('use_state_after')) return 'state_after';
  return query.boolean('org.matrix.msc4222.use_state_after') ? 'org.matrix.msc4222.state_after' : 'state';
}

export default defineModule(({ server, route }) => {
  const inline = new LRUCache<string, SyncFilter>({
    maxSize: 256 * 1024,
    sizeCalculation: (_, text) => text.length + 256,
  });
  const stored = new WeakMap<object, SyncFilter>();

  async function filterOf(userId: string, text: string | undefined): Promise<SyncFilter> {
    if (!text) return NO_FILTER;
    if (text.startsWith('{')) {
      const filter = inline.get(text) ?? new SyncFilter(parseFilterJson(text));
      inline.set(text, filter);
      return filter;
    }
    const held = await server.views.get(filters, [userId, text]);
    if (!held) throw invalidParam('You have no filter with this ID');
    const filter = stored.get(held) ?? new SyncFilter(held.content);
    stored.set(held, filter);
    return filter;
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/sync',
    auth: 'user',
    guests: true,
    async handle({ query, caller: { userId, deviceId }, signal }) {
      const timeoutMs = query.integer('timeout', MAX_TIMEOUT_MS) ?? 0;
      const filter = await filterOf(userId, query.string('filter'));
      const options = {
        userId,
        deviceId,
        filter,
        fullState: query.boolean('full_state') ?? false,
        stateKey: stateKeyOf(query),
      };
      await server
        .use(presence)
        .syncing(userId, deviceId, query.oneOf('set_presence', PRESENCE_STATES) ?? 'online', timeoutMs);
      return sync(server, options, query.string('since'), { deviceId, timeoutMs, signal });
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/user/:userId/filter',
    auth: 'user',
    guests: true,
    needsBody: true,
    rateLimit: 'general',
    async handle({ params: { userId }, body: filter, caller }) {
      if (userId !== caller.userId) throw forbidden('You cannot make filters for other users');
      new SyncFilter(filter);
      return { filter_id: await server.submit(createFilter, { userId, filter }) };
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/user/:userId/filter/:filterId',
    auth: 'user',
    guests: true,
    async handle({ params: { userId, filterId }, caller }) {
      if (userId !== caller.userId) throw forbidden("You cannot read other users' filters");
      const held = await server.views.get(filters, [userId, filterId]);
      if (!held) throw notFound('You have no filter with this ID');
      return held.content;
    },
  });
});
