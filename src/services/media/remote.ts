import { MatrixError, notFound, unavailable } from '../../matrix/errors.js';
import type { Media, MediaKey } from '../../projections/views/media.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient, RemoteError } from '../peers/client.js';
import { GuardedHttp, type HttpResponse } from '../peers/guarded-http.js';
import { fileNameIn } from './disposition.js';
import { readMediaPart } from './multipart.js';
import { MediaRepository } from './repository.js';

const MAX_DOWNLOADS = 200;
const ENVELOPE_BYTES = 256 * 1024;
const DOWNLOAD_TIMEOUT_MS = 300_000;

const lacksEndpoint = (error: unknown): boolean =>
  error instanceof RemoteError &&
  error.remoteStatus < 500 &&
  (error.body.errcode ?? 'M_UNRECOGNIZED') === 'M_UNRECOGNIZED';

/** What a client may be told of another server's failure. */
function forClient(error: unknown): unknown {
  if (!(error instanceof MatrixError) || error.status === 503 || error.status === 507) return error;
  if (error.status === 404) return notFound('The other server has no such media');
  if (error.errcode === 'M_NOT_YET_UPLOADED') return new MatrixError(504, error.errcode, error.message);
  return new MatrixError(502, error.errcode === 'M_TOO_LARGE' ? error.errcode : 'M_UNKNOWN', error.message);
}

/** Fetches other servers' media into the store, once however many clients ask for it together. */
export class RemoteMedia {
  readonly #running = new Map<string, Promise<Media>>();

  constructor(readonly server: Homeserver) {}

  async fetch(key: MediaKey, timeoutMs: number): Promise<Media> {
    const id = key.join('/');
    let download = this.#running.get(id);
    if (!download) {
      if (this.#running.size >= MAX_DOWNLOADS) throw unavailable('Too many downloads from other servers are under way');
      download = this.#download(key, timeoutMs)
        .catch((error: unknown) => Promise.reject(forClient(error)))
        .finally(() => this.#running.delete(id));
      this.#running.set(id, download);
    }
    return download;
  }

  async #download(key: MediaKey, timeoutMs: number): Promise<Media> {
    const [destination, mediaId] = key;
    const maxBytes = this.server.settings.media.max_bytes + ENVELOPE_BYTES;
    const ask = (path: string, query: Record<string, boolean> = {}): Promise<HttpResponse> =>
      this.server
        .service(FederationClient)
        .stream({ destination, method: 'GET', path, maxBytes, query: { ...query, timeout_ms: timeoutMs } });

    let response: HttpResponse;
    try {
      response = await ask(`/_matrix/federation/v1/media/download/${mediaId}`);
    } catch (error) {
      if (!lacksEndpoint(error)) throw error;
      const path = `/_matrix/media/v3/download/${encodeURIComponent(destination)}/${mediaId}`;
      return this.#keepResponse(key, await ask(path, { allow_remote: false }));
    }
    try {
      const { headers, content } = await readMediaPart(String(response.headers['content-type']), received(response));
      const location = headers.get('location');
      if (location === undefined) return await this.#keep(key, (name) => headers.get(name), content);
      return await this.#keepResponse(
        key,
        await this.server.service(GuardedHttp).request(location, { maxBytes, timeoutMs: DOWNLOAD_TIMEOUT_MS }),
      );
    } finally {
      response.body.destroy();
    }
  }

  async #keepResponse(key: MediaKey, response: HttpResponse): Promise<Media> {
    try {
      if (response.status !== 200)
        throw new MatrixError(502, 'M_UNKNOWN', `The media's host answered with status ${response.status}`);
      return await this.#keep(key, (name) => response.headers[name]?.toString(), received(response));
    } finally {
      response.body.destroy();
    }
  }

  #keep(
    [origin, mediaId]: MediaKey,
    header: (name: string) => string | undefined,
    content: AsyncIterable<Buffer>,
  ): Promise<Media> {
    const file = { contentType: header('content-type'), fileName: fileNameIn(header('content-disposition')) };
    return this.server.service(MediaRepository).store({ ...file, origin, mediaId, userId: '' }, content);
  }
}

/** A response's body, whose failures are the other side's and not this server's. */
export async function* received({ body }: HttpResponse): AsyncGenerator<Buffer, void> {
  try {
    yield* body;
  } catch (error) {
    throw error instanceof MatrixError ? error : new MatrixError(502, 'M_UNKNOWN', 'The download broke off');
  }
}
