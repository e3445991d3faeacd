import { LRUCache } from 'lru-cache';
import { createFilter } from '../../ingest/deciders/account-data.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { forbidden, invalidParam, notFound } from '../../matrix/errors.js';
import { parseFilterJson, SyncFilter } from '../../matrix/filter.js';
import { filters } from '../../projections/views/account-data.js';
import type { SyncOptions } from '../../services/sync/classic/context.js';
import { sync } from '../../services/sync/classic/sync.js';
import { MAX_TIMEOUT_MS } from '../../services/sync/live/long-poll.js';
import { Presence } from '../../services/sync/live/presence.js';
import { PRESENCE_STATES } from '../../services/sync/live/user-presence.js';
import { defineModule } from '../modules/module.js';
import { type Query, Reply } from '../modules/route.js';

const NO_FILTER = new SyncFilter();

function stateKeyOf(query: Query): SyncOptions['stateKey'] {
  if (query.boolean('use_state_after')) return 'state_after';
  return query.boolean('org.matrix.msc4222.use_state_after') ? 'org.matrix.msc4222.state_after' : 'state';
}

export default defineModule(({ server, route }) => {
  // Equal filters are one object, by which their users share reads.
  const byText = new LRUCache<string, SyncFilter>({
    maxSize: 256 * 1024,
    sizeCalculation: (_, text) => text.length + 256,
  });
  const stored = new WeakMap<object, SyncFilter>();

  function filterFor(text: string): SyncFilter {
    let filter = byText.get(text);
    if (!filter) {
      filter = new SyncFilter(parseFilterJson(text));
      byText.set(text, filter);
    }
    return filter;
  }

  async function filterOf(userId: string, text: string | undefined): Promise<SyncFilter> {
    if (!text) return NO_FILTER;
    if (text.startsWith('{')) return filterFor(text);
    const held = await server.views.get(filters, [userId, text]);
    if (!held) throw invalidParam('You have no filter with this ID');
    const filter = stored.get(held) ?? filterFor(canonicalJson(held.content));
    stored.set(held, filter);
    return filter;
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/sync',
    auth: 'user',
    guests: true,
    async handle({ query, caller: { userId, deviceId }, interruption }) {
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
        .service(Presence)
        .syncing(userId, deviceId, query.oneOf('set_presence', PRESENCE_STATES) ?? 'online', timeoutMs);
      return new Reply(200, await sync(server, options, query.string('since'), { deviceId, timeoutMs, interruption }));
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
