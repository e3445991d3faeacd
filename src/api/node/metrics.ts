import type { Registry } from 'prom-client';
import { MatrixError } from '../../matrix/errors.js';
import { sameSecret } from '../../services/context/secrets.js';
import { authenticateUser } from '../http/authenticate-user.js';
import { defineModule } from '../modules/module.js';
import { Reply, type Route } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  const { token, public: isPublic } = server.settings.metrics;
  // Made at the first scrape, so that a server which nobody watches loads and times nothing.
  let made: Promise<Registry> | undefined;
  const metrics: Route = {
    method: 'GET',
    path: '/metrics',
    auth: 'none',
    async handle(request) {
      const allowed =
        isPublic || (token !== undefined && sameSecret(request.raw.headers.authorization ?? '', `Bearer ${token}`));
      // A projector process may not have the view of accounts.
      if (!allowed && server.roles.length === 0)
        throw new MatrixError(401, 'M_MISSING_TOKEN', 'This needs metrics.token');
      if (!allowed) await authenticateUser(request, { ...metrics, auth: 'admin' });
      made ??= import('../http/metrics-registry.js').then(({ createMetrics }) => createMetrics(server));
      const registry = await made;
      return new Reply(200, await registry.metrics(), { 'content-type': registry.contentType });
    },
  };
  route(metrics);
});
