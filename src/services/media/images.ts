import { buffer } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import type Sharp from 'sharp';
import { MatrixError, tooLarge, unavailable } from '../../matrix/errors.js';
import type { Media } from '../../projections/views/media.js';
import { Lanes } from '../../support/lanes.js';
import type { Homeserver } from '../context/homeserver.js';
import { type ImageSource, imageSourceOf } from './bitmaps.js';
import { MediaRepository } from './repository.js';

const CACHE_BYTES = 16 * 1024 * 1024;
const MAX_SOURCE_BYTES = 50 * 1024 * 1024;
const MAX_WAITING = 500;
const TIMEOUT_SECONDS = 20;
const DECODERS = ['Jpeg', 'Png', 'Webp', 'Nsgif', 'Heif'].map((format) => `VipsForeignLoad${format}Buffer`);
/** A browser shows what it can of a file that is cut short or damaged. */
const LENIENT = { failOn: 'none' } as const;

export interface ThumbnailRequest {
  readonly width: number;
  readonly height: number;
  readonly method: 'crop' | 'scale';
  readonly animated: boolean;
}

export interface Thumbnail {
  readonly bytes: Buffer;
  readonly contentType: string;
}

async function loadSharp(): Promise<typeof Sharp> {
  const { default: sharp } = await import('sharp');
  sharp.cache(false);
  // Strangers choose these files, so SVG and the rarer decoders stay shut.
  sharp.block({ operation: ['VipsForeignLoad'] });
  sharp.unblock({ operation: DECODERS });
  return sharp;
}

/** Decodes one image at a time, which bounds memory and leaves the other threads to the log. */
export class Images {
  /** Loaded with the first image, since it takes much memory. */
  #sharp: Promise<typeof Sharp> | undefined;
  readonly #lanes = new Lanes();
  readonly #thumbnails = new LRUCache<string, Thumbnail>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ bytes }) => bytes.length + 256,
  });
  #waiting = 0;

  constructor(readonly server: Homeserver) {}

  async dimensions(media: Media): Promise<{ width: number; height: number }> {
    return (
      await this.#decode(media, async (sharp, { bytes, ...form }) => sharp(bytes, { ...form, ...LENIENT }).metadata())
    ).autoOrient;
  }

  async thumbnail(media: Media, request: ThumbnailRequest): Promise<Thumbnail> {
    const key = JSON.stringify([media.contentHash, request]);
    const known = this.#thumbnails.get(key);
    if (known) return known;
    const thumbnail = await this.#decode(media, (sharp, source) => this.#resize(sharp, source, request));
    this.#thumbnails.set(key, thumbnail);
    return thumbnail;
  }

  /** Of a file that is not stored. */
  thumbnailOfFile(file: Buffer, request: ThumbnailRequest): Promise<Thumbnail> {
    return this.#decode(file, (sharp, source) => this.#resize(sharp, source, request));
  }

  async #resize(
    sharp: typeof Sharp,
    { bytes: source, ...form }: ImageSource,
    { width, height, method, animated }: ThumbnailRequest,
  ): Promise<Thumbnail> {
    const { max_pixels } = this.server.settings.media;
    const {
      format,
      pages = 1,
      ...size
    } = await sharp(source, { ...form, ...LENIENT, limitInputPixels: false }).metadata();
    if (size.width * size.height > max_pixels) throw tooLarge(`Thumbnails are made of ${max_pixels} pixels at most`);
    const moves = animated && pages > 1 && size.width * size.height * pages <= max_pixels;
    const output = moves ? 'webp' : format === 'jpeg' ? 'jpeg' : 'png';
    const bytes = await sharp(source, {
      animated: moves,
      autoOrient: true,
      limitInputPixels: max_pixels,
      ...form,
      ...LENIENT,
    })
      .resize({ width, height, fit: method === 'crop' ? 'cover' : 'outside', withoutEnlargement: true })
      .timeout({ seconds: TIMEOUT_SECONDS })
      .toFormat(output)
      .toBuffer();
    return { bytes, contentType: `image/${output}` };
  }

  async #decode<T>(image: Media | Buffer, work: (sharp: typeof Sharp, source: ImageSource) => Promise<T>): Promise<T> {
    this.#sharp ??= loadSharp();
    const loading = this.#sharp;
    if (('size' in image ? image.size : image.length) > MAX_SOURCE_BYTES)
      throw tooLarge(`Thumbnails are made of ${MAX_SOURCE_BYTES} bytes at most`);
    if (this.#waiting >= MAX_WAITING) throw unavailable('Too many thumbnails are being made');
    this.#waiting++;
    try {
      return await this.#lanes.run('', async () => {
        const file = 'size' in image ? await buffer(await this.server.service(MediaRepository).open(image)) : image;
        return work(await loading, await imageSourceOf(file, this.server.settings.media.max_pixels));
      });
    } catch (error) {
      throw error instanceof MatrixError
        ? error
        : new MatrixError(400, 'M_UNKNOWN', 'The media is not an image that can be read');
    } finally {
      this.#waiting--;
    }
  }
}
