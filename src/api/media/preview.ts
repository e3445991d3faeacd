import { MatrixError } from '../../matrix/errors.js';
import { UrlPreviews } from '../../services/media/previews.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  for (const path of ['/_matrix/client/v1/media/preview_url', '/_matrix/media/v3/preview_url']) {
    route({
      method: 'GET',
      path,
      auth: 'user',
      rateLimit: 'message',
      handle({ query }) {
        if (!server.settings.media.url_previews)
          throw new MatrixError(404, 'M_UNRECOGNIZED', 'URL previews are off on this server');
        return server.service(UrlPreviews).preview(query.required('url'));
      },
    });
  }
});
