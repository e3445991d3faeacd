import { listNotifications } from '../../services/push/notifications.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_LIMIT = 50;
const MAX_LIMIT = 200;

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/v3/notifications',
    auth: 'user',
    rateLimit: 'general',
    handle: ({ caller, query }) =>
      listNotifications(server, caller, {
        before: query.integer('from') ?? server.views.position + 1,
        limit: query.integer('limit', MAX_LIMIT) || DEFAULT_LIMIT,
        onlyHighlights: query.string('only') === 'highlight',
      }),
  });
});
