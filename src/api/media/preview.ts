import { UrlPreviews } from '../../services/media/previews.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  if (!server.settings.media.url_previews) return;
  for (const path of ['/_matrix/client/v1/media/preview_url', '/_matrix/media/v3/preview_url']) {
    route({
      method: 'GET',
      path,
      auth: 'user',
      rateLimit: 'message',
      handle: ({ query }) => server.service(UrlPreviews).preview(query.required('url')),
    });
  }
});
