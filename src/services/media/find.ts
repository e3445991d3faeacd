import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { isServerName } from '../../matrix/identifiers.js';
import { type Media, type MediaKey, media, mediaFlags, mediaReservations } from '../../projections/views/media.js';
import { untilAborted } from '../../support/waiting.js';
import { within } from '../../support/within.js';
import type { Homeserver } from '../context/homeserver.js';
import { federatesWith, notFederating } from '../peers/server-lists.js';
import { RemoteMedia } from './remote.js';

export function mediaKey(origin: string, mediaId: string): MediaKey {
  if (!isServerName(origin) || !/^[\w-]{1,255}$/.test(mediaId)) throw invalidParam('That is not a media ID');
  return [origin, mediaId];
}

export interface FindOptions {
  /** How long to wait for an upload that has been announced. */
  readonly timeoutMs: number;
  readonly allowRemote: boolean;
  readonly signal: AbortSignal;
}

/** Media that may be served: this server's own, a cached copy, or one that is fetched now. */
export async function findMedia(server: Homeserver, key: MediaKey, options: FindOptions): Promise<Media> {
  const missing = notFound('There is no such media');
  if ((await server.views.get(mediaFlags, key))?.quarantinedBy) throw missing;
  if (!federatesWith(server.settings, key[0])) throw notFederating(key[0]);
  const known = await server.views.get(media, key);
  if (known) return known;
  if (key[0] !== server.serverName) {
    if (!options.allowRemote) throw missing;
    return server.service(RemoteMedia).fetch(key, options.timeoutMs);
  }
  const expected = ((await server.views.get(mediaReservations, [key[1]]))?.expiresMs ?? 0) > Date.now();
  const arrived = expected ? await awaitUpload(server, key, options) : await server.views.get(media, key);
  if (arrived) return arrived;
  throw expected ? new MatrixError(504, 'M_NOT_YET_UPLOADED', 'The media has not been uploaded yet') : missing;
}

async function awaitUpload(
  { views }: Homeserver,
  key: MediaKey,
  { timeoutMs, signal }: FindOptions,
): Promise<Media | undefined> {
  let stopListening = (): void => {};
  const stored = new Promise<void>((resolve) => {
    stopListening = views.onRecords((records) => {
      if (records.some(({ type, body }) => type === 'MediaStored' && body.mediaId === key[1] && body.origin === key[0]))
        resolve();
    });
  });
  try {
    if (!(await views.get(media, key))) await within(timeoutMs, Promise.race([stored, untilAborted(signal)]));
    return await views.get(media, key);
  } finally {
    stopListening();
  }
}
