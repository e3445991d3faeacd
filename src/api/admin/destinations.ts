import {
  DESTINATION_ORDERS,
  describeDestination,
  listDestinationRooms,
  listDestinations,
  type Paging,
  resetDestination,
} from '../../services/federation/destinations.js';
import { defineModule } from '../modules/module.js';
import type { Query } from '../modules/route.js';

const BASE = '/_synapse/admin/v1/federation/destinations';

const pagingOf = (query: Query): Paging => ({
  from: query.integer('from'),
  limit: query.integer('limit'),
  backwards: query.oneOf('dir', ['f', 'b']) === 'b',
});

export default defineModule(({ route, server }) => {
  route({
    method: 'GET',
    path: BASE,
    auth: 'admin',
    handle: ({ query }) =>
      listDestinations(server, {
        ...pagingOf(query),
        orderBy: query.oneOf('order_by', DESTINATION_ORDERS),
        containing: query.string('destination'),
      }),
  });

  route({
    method: 'GET',
    path: `${BASE}/:destination`,
    auth: 'admin',
    handle: ({ params }) => describeDestination(server, params.destination),
  });

  route({
    method: 'GET',
    path: `${BASE}/:destination/rooms`,
    auth: 'admin',
    handle: ({ params, query }) => listDestinationRooms(server, params.destination, pagingOf(query)),
  });

  route({
    method: 'POST',
    path: `${BASE}/:destination/reset_connection`,
    auth: 'admin',
    async handle({ params }) {
      await resetDestination(server, params.destination);
      return {};
    },
  });
});
