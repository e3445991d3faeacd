import { Readable } from 'node:stream';
import { MediaRepository } from '../../services/media/repository.js';
import { multipartReply, requestedMedia, requestedThumbnail } from '../http/media-replies.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/federation/v1/media/download/:mediaId',
    auth: 'server',
    async handle(request) {
      const media = await requestedMedia(request, server.serverName, request.params.mediaId);
      return multipartReply(media, await server.service(MediaRepository).open(media));
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/federation/v1/media/thumbnail/:mediaId',
    auth: 'server',
    async handle(request) {
      const { bytes, contentType } = await requestedThumbnail(request, server.serverName, request.params.mediaId);
      return multipartReply({ contentType, size: bytes.length }, Readable.from([bytes]));
    },
  });
});
