import { newMediaId } from '../../ingest/deciders/media.js';
import { MatrixError } from '../../matrix/errors.js';
import { asString } from '../../matrix/json.js';
import type { Homeserver } from '../context/homeserver.js';
import { findMedia, mediaKey } from '../media/find.js';
import { Images, type Thumbnail, type ThumbnailRequest } from '../media/images.js';
import { MediaRepository } from '../media/repository.js';
import { changeProfile, localProfile } from './profiles.js';

const square = (side: number): ThumbnailRequest => ({ width: side, height: side, method: 'crop', animated: false });

/** Only a cropped copy is stored, so the original's metadata, such as where it was taken, goes nowhere. */
export async function setPicture(server: Homeserver, userId: string, file: Buffer): Promise<void> {
  const { bytes, contentType } = await server.service(Images).thumbnailOfFile(file, square(512));
  const [origin, mediaId] = [server.serverName, newMediaId()];
  await server.service(MediaRepository).store({ origin, mediaId, userId, contentType, reserved: false }, [bytes]);
  await changeProfile(server, userId, 'avatar_url', `mxc://${origin}/${mediaId}`);
}

/** Undefined if the user has none. One that would have to be fetched, is quarantined or is no image is `unseen`. */
export async function pictureOf(server: Homeserver, userId: string): Promise<Thumbnail | 'unseen' | undefined> {
  const uri = asString((await localProfile(server, userId)).avatar_url);
  if (!uri) return undefined;
  try {
    const [origin = '', mediaId = ''] = uri.replace(/^mxc:\/\//, '').split('/');
    const options = { timeoutMs: 0, allowRemote: false, signal: server.stopping };
    return await server
      .service(Images)
      .thumbnail(await findMedia(server, mediaKey(origin, mediaId), options), square(160));
  } catch (error) {
    if (error instanceof MatrixError) return 'unseen';
    throw error;
  }
}
