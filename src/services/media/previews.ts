import { LRUCache } from 'lru-cache';
import { newMediaId } from '../../ingest/deciders/media.js';
import { unavailable } from '../../matrix/errors.js';
import { asObject, asString, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Homeserver } from '../context/homeserver.js';
import { Images } from './images.js';
import { MediaRepository } from './repository.js';
import { contentOfDataUrl, readFromWeb, startOf, type WebContent } from './web-content.js';

const CACHE_BYTES = 2 * 1024 * 1024;
const CACHE_MS = 60 * 60 * 1000;
/** What a preview needs is near a page's start. */
const MAX_PAGE_BYTES = 1024 * 1024;
const MAX_RUNNING = 32;
const MAX_OEMBED_BYTES = 64 * 1024;
/** These would send a client to the page's own host, which a preview exists to avoid. */
const REMOTE_RESOURCES = /^og:(image|video|audio)/;

/** A page that names no type is known by how it starts. */
const PAGE_TYPES = /^(text\/html|application\/xhtml|$)/i;
const OEMBED_MEMBERS = [
  ['title', 'og:title'],
  ['author_name', 'og:title'],
  ['provider_name', 'og:site_name'],
  ['thumbnail_url', 'og:image'],
] as const;

const resolve = (address: string | undefined, base: URL): URL | undefined =>
  address && URL.canParse(address, base.href) ? new URL(address, base) : undefined;

const readJson = async (content: WebContent): Promise<JsonObject | undefined> =>
  asObject(parseJson(await startOf(content, MAX_OEMBED_BYTES)));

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
    return readFromWeb(this.server, url, async (content) => {
      if (/^image\//i.test(content.contentType)) {
        return { 'og:description': content.fileName ?? null, ...(await this.#keepImage(content)) };
      }
      if (!PAGE_TYPES.test(content.contentType)) return {};
      const bytes = await startOf(content, MAX_PAGE_BYTES);
      const isPage = content.contentType !== '' || /^\W*<[!a-z]/i.test(bytes.toString('latin1', 0, 512));
      return isPage ? this.#describePage(bytes, content) : {};
    });
  }

  async #describePage(bytes: Buffer, { url, contentType }: WebContent): Promise<JsonObject> {
    const { summarisePage, tidy } = await import('./page-summary.js');
    const { properties, base, oembed } = summarisePage(bytes, contentType);
    const baseUrl = resolve(base, url) ?? url;
    const isComplete = ['og:title', 'og:image'].every((name) => properties.has(name));
    const embedding = isComplete ? undefined : await this.#optional(resolve(oembed, baseUrl), readJson);
    for (const [member, name] of OEMBED_MEMBERS) {
      const value = tidy(asString(embedding?.[member]) ?? '');
      if (value && !properties.has(name)) properties.set(name, value);
    }
    return {
      'og:title': null,
      'og:description': null,
      ...Object.fromEntries([...properties].filter(([name]) => !REMOTE_RESOURCES.test(name))),
      ...(await this.#optional(resolve(properties.get('og:image'), baseUrl), (image) => this.#keepImage(image))),
    };
  }

  /** A preview does without what its page refers to, if that cannot be had. */
  async #optional(
    url: URL | undefined,
    read: (content: WebContent) => Promise<JsonObject | undefined>,
  ): Promise<JsonObject | undefined> {
    if (!url) return undefined;
    const inline = url.protocol === 'data:' && contentOfDataUrl(url);
    return (inline ? read(inline) : readFromWeb(this.server, url, read)).catch(() => undefined);
  }

  async #keepImage({ contentType, body }: WebContent): Promise<JsonObject> {
    if (!/^image\//i.test(contentType)) return {};
    const [origin, mediaId] = [this.server.serverName, newMediaId()];
    const media = await this.server.service(MediaRepository).store({ origin, mediaId, userId: '', contentType }, body);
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
