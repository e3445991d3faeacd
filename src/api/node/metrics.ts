import { MatrixError } from '../../matrix/errors.js';
import { sameSecret } from '../../services/context/secrets.js';
import { authenticateUser } from '../http/authenticate-user.js';
import { defineModule } from '../modules/module.js';
import { Reply, type Route } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  const { token, public: isPublic } = server.settings.metrics;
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
      const registry = server.use((await import('../http/metrics-registry.js')).metricsRegistry);
      return new Reply(200, await registry.metrics(), { 'content-type': registry.contentType });
    },
  };
  route(metrics);
});
