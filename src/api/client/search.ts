import { type TLiteral, type TUnion, Type } from '@sinclair/typebox';
import { EventFilter } from '../../matrix/filter.js';
import { Viewer } from '../../projections/read/viewer.js';
import { searchEvents } from '../../services/search/search-events.js';
import { groupHits, presentHits, stateOfHits } from '../../services/search/search-results.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const either = <T extends string>(...values: T[]): TUnion<TLiteral<T>[]> =>
  Type.Union(values.map((value) => Type.Literal(value))) as TUnion<TLiteral<T>[]>;
const Count = Type.Optional(Type.Integer({ minimum: 0 }));

const Criteria = Type.Object({
  search_term: Type.String({ maxLength: 2000 }),
  keys: Type.Optional(Type.Array(either('content.body', 'content.name', 'content.topic'))),
  filter: Type.Optional(AnyObject),
  order_by: Type.Optional(either('rank', 'recent')),
  event_context: Type.Optional(
    Type.Object({ before_limit: Count, after_limit: Count, include_profile: Type.Optional(Type.Boolean()) }),
  ),
  include_state: Type.Optional(Type.Boolean()),
  groupings: Type.Optional(
    Type.Object({
      group_by: Type.Optional(Type.Array(Type.Object({ key: either('room_id', 'sender') }), { maxItems: 2 })),
    }),
  ),
});

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/search',
    auth: 'user',
    rateLimit: 'message',
    body: Type.Object({ search_categories: Type.Object({ room_events: Type.Optional(Criteria) }) }),
    async handle({ body, query, caller }) {
      const criteria = body.search_categories.room_events;
      if (!criteria) return { search_categories: {} };
      const { search_term: term, keys, order_by: orderBy = 'rank', groupings } = criteria;
      const viewer = new Viewer(server.rooms, caller.userId, caller.deviceId);
      const search = {
        term,
        keys,
        orderBy,
        filter: new EventFilter(criteria.filter),
        from: query.string('next_batch') || undefined,
      };
      const { hits, count, next } = await searchEvents(server, viewer, search);
      const room_events = {
        count,
        results: await presentHits(server, viewer, hits, criteria.event_context),
        highlights: [...new Set(term.toLowerCase().match(/[\p{L}\p{N}\p{M}]+/gu))],
        state: criteria.include_state ? await stateOfHits(viewer, hits) : undefined,
        groups:
          groupings?.group_by && Object.fromEntries(groupings.group_by.map(({ key }) => [key, groupHits(hits, key)])),
        next_batch: next,
      };
      return { search_categories: { room_events } };
    },
  });
});
