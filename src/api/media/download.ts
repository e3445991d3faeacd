import { notFound } from '../../matrix/errors.js';
import { downloadReply, requestedMedia, requestedThumbnail, thumbnailReply } from '../http/media-replies.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  const areas = [
    { base: '/_matrix/client/v1/media', auth: 'user' },
    { base: '/_matrix/media/v3', auth: 'none' },
  ] as const;
  for (const { base, auth } of areas) {
    const common = { method: 'GET', auth, guests: true } as const;
    const checkOpen = (): void => {
      if (auth === 'none' && !server.settings.media.unauthenticated) {
        throw notFound('This server serves media only with an access token, under /_matrix/client/v1/media');
      }
    };

    for (const path of [
      `${base}/download/:serverName/:mediaId`,
      `${base}/download/:serverName/:mediaId/:fileName`,
    ] as const) {
      route({
        ...common,
        path,
        async handle(request) {
          checkOpen();
          const { serverName, mediaId, fileName } = request.params;
          return downloadReply(request, await requestedMedia(request, serverName, mediaId), fileName);
        },
      });
    }
    route({
      ...common,
      path: `${base}/thumbnail/:serverName/:mediaId`,
      async handle(request) {
        checkOpen();
        return thumbnailReply(await requestedThumbnail(request, request.params.serverName, request.params.mediaId));
      },
    });
  }
});
