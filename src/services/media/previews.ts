import { LRUCache } from 'lru-cache';
import { newMediaId } from '../../ingest/deciders/media.js';
import { MatrixError, unavailable } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../context/homeserver.js';
import { GuardedHttp, type HttpResponse } from '../peers/guarded-http.js';
import { Images } from './images.js';
import { received } from './remote.js';
import { MediaRepository } from './repository.js';

const CACHE_BYTES = 2 * 1024 * 1024;
const CACHE_MS = 60 * 60 * 1000;
const MAX_PAGE_BYTES = 1024 * 1024;
const MAX_RUNNING = 32;
const TIMEOUT_MS = 15_000;
/** These would send a client to the page's own host, which a preview exists to avoid. */
const REMOTE_RESOURCES = /^og:(image|video|audio)/;

const contentTypeOf = ({ headers }: HttpResponse): string => String(headers['content-type'] ?? '');

export class UrlPreviews {
  readonly #recent = new LRUCache<string, JsonObject>({
    maxSize: CACHE_BYTES,
    ttl: CACHE_MS,
    sizeCalculation: (preview, url) => JSON.stringify(preview).length + url.length,
  });
  readonly #running = new Map<string, Promise<JsonObject>>();

  constructor(readonly server: Homeserver) {}

  async preview(url: string): Promise<JsonObject> {
    const known = this.#recent.get(url) ?? this.#running.get(url);
    if (known) return known;
    if (this.#running.size >= MAX_RUNNING) throw unavailable('Too many previews are being made');
    const making = this.#make(url).finally(() => this.#running.delete(url));
    this.#running.set(url, making);
    this.#recent.set(url, await making);
    return making;
  }

  #make(url: string): Promise<JsonObject> {
    return this.#get(url, async (response) => {
      const contentType = contentTypeOf(response);
      if (!/^(text\/html|application\/xhtml)/i.test(contentType)) return this.#keepImage(response);
      const { summarisePage } = await import('./page-summary.js');
      const properties = summarisePage(await startOf(response), contentType);
      const imageUrl = properties.get('og:image');
      const image =
        imageUrl && URL.canParse(imageUrl, response.url.href)
          ? await this.#get(new URL(imageUrl, response.url), (found) => this.#keepImage(found)).catch(() => undefined)
          : undefined;
      return { ...Object.fromEntries([...properties].filter(([name]) => !REMOTE_RESOURCES.test(name))), ...image };
    });
  }

  async #get(
    url: string | URL,
    read: (response: HttpResponse & { url: URL }) => Promise<JsonObject>,
  ): Promise<JsonObject> {
    const response = await this.server.service(GuardedHttp).request(url, { timeoutMs: TIMEOUT_MS });
    try {
      if (response.status !== 200)
        throw new MatrixError(502, 'M_UNKNOWN', `The page answered with status ${response.status}`);
      return await read(response);
    } finally {
      response.body.destroy();
    }
  }

  async #keepImage(response: HttpResponse): Promise<JsonObject> {
    const contentType = contentTypeOf(response);
    if (!/^image\//i.test(contentType)) return {};
    const [origin, mediaId] = [this.server.serverName, newMediaId()];
    const media = await this.server
      .service(MediaRepository)
      .store({ origin, mediaId, userId: '', contentType }, received(response));
    const size = await this.server
      .service(Images)
      .dimensions(media)
      .catch(() => undefined);
    return {
      'og:image': `mxc://${origin}/${mediaId}`,
      'og:image:type': media.contentType,
      'og:image:width': size?.width,
      'og:image:height': size?.height,
      'matrix:image:size': media.size,
    };
  }
}

/** What a preview needs is in a page's head. */
async function startOf(response: HttpResponse): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of received(response)) {
    parts.push(part);
    size += part.length;
    if (size >= MAX_PAGE_BYTES) break;
  }
  return Buffer.concat(parts);
}
