import { notFound } from '../../matrix/errors.js';
import { GuardedHttp } from '../../services/peers/guarded-http.js';
import { VERSION } from '../../support/version.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ route, server }) => {
  // So that a wrong certificate file or address range stops the start, and not the first request.
  server.service(GuardedHttp);

  route({
    method: 'GET',
    path: '/_matrix/federation/v1/version',
    auth: 'none',
    handle: () => ({ server: { name: 'Engram', version: VERSION } }),
  });

  route({
    method: 'GET',
    path: '/.well-known/matrix/server',
    auth: 'none',
    handle() {
      const { delegate_to } = server.settings.federation;
      if (delegate_to === undefined) throw notFound('This server does not delegate federation');
      return { 'm.server': delegate_to };
    },
  });

  // Each known type of query has a route of its own, which wins over this one.
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/query/:queryType',
    auth: 'server',
    handle() {
      throw notFound('This server knows no such type of query');
    },
  });
});
