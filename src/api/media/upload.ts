import { checkReservation, newMediaId, reserveMedia } from '../../ingest/deciders/media.js';
import { notFound, tooLarge } from '../../matrix/errors.js';
import { mediaKey } from '../../services/media/find.js';
import { MediaRepository } from '../../services/media/repository.js';
import { defineModule } from '../modules/module.js';
import type { RouteRequest, UserCaller } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  const { serverName: origin, settings } = server;
  const common = { auth: 'user', refuseSuspended: true, rateLimit: 'message' } as const;

  async function receive(
    { raw, query, caller }: RouteRequest<'', UserCaller>,
    mediaId: string,
    reserved: boolean,
  ): Promise<void> {
    const { max_bytes } = settings.media;
    if (Number(raw.headers['content-length']) > max_bytes) throw tooLarge(`Media may have ${max_bytes} bytes at most`);
    const file = { contentType: raw.headers['content-type'], fileName: query.string('filename') };
    // The request must outlive a refusal, or the refusal could not be sent.
    const content = raw.iterator({ destroyOnReturn: false });
    await server.service(MediaRepository).store({ ...file, origin, mediaId, userId: caller.userId, reserved }, content);
  }

  route({
    ...common,
    method: 'POST',
    path: '/_matrix/media/v3/upload',
    streams: true,
    async handle(request) {
      const mediaId = newMediaId();
      await receive(request, mediaId, false);
      return { content_uri: `mxc://${origin}/${mediaId}` };
    },
  });

  route({
    ...common,
    method: 'POST',
    path: '/_matrix/media/v1/create',
    async handle({ caller }) {
      const { mediaId, expiresMs } = await server.submit(reserveMedia, { userId: caller.userId });
      return { content_uri: `mxc://${origin}/${mediaId}`, unused_expires_at: expiresMs };
    },
  });

  route({
    ...common,
    method: 'PUT',
    path: '/_matrix/media/v3/upload/:serverName/:mediaId',
    streams: true,
    async handle(request) {
      const { serverName, mediaId } = request.params;
      if (serverName !== origin) throw notFound('The media ID belongs to another server');
      await checkReservation(server.views, mediaKey(serverName, mediaId), request.caller.userId);
      await receive(request, mediaId, true);
      return {};
    },
  });

  for (const path of ['/_matrix/client/v1/media/config', '/_matrix/media/v3/config']) {
    route({
      method: 'GET',
      path,
      auth: 'user',
      guests: true,
      handle: () => ({ 'm.upload.size': settings.media.max_bytes }),
    });
  }
});
