import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type NewMedia, recordMedia } from '../../ingest/deciders/media.js';
import { MatrixError, notFound, tooLarge, unavailable } from '../../matrix/errors.js';
import { type Media, media } from '../../projections/views/media.js';
import { errorCode } from '../../support/operator-error.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import type { ByteRange, ByteStore, Spooled } from './byte-store.js';
import { FolderStore } from './folder-store.js';

const ABANDONED_AFTER_MS = 60 * 60 * 1000;
const MAX_FILE_NAME_LENGTH = 1024;
const CONTENT_TYPE = /^[\x21-\x7e][\x20-\x7e]{0,254}$/;

export type MediaDescription = Omit<NewMedia, 'contentHash' | 'size' | 'contentType'> & {
  contentType: string | undefined;
};

/** Takes media in, so that no record ever names bytes that are not durable, and hands it out. */
export class MediaRepository {
  readonly bytes: Promise<ByteStore>;
  readonly #spoolFolder: string;

  constructor(readonly server: Homeserver) {
    const { folder = join(server.settings.data_dir, 'media'), s3 } = server.settings.media;
    this.#spoolFolder = join(folder, 'incoming');
    this.bytes = s3
      ? import('./s3-store.js').then(({ S3Store }) => new S3Store(s3))
      : Promise.resolve(new FolderStore(folder));
  }

  async store(
    description: MediaDescription,
    content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  ): Promise<Media> {
    const { origin, mediaId, contentType: given = '' } = description;
    const contentType = CONTENT_TYPE.test(given) ? given : 'application/octet-stream';
    const fileName = description.fileName
      ? Array.from(description.fileName).slice(0, MAX_FILE_NAME_LENGTH).join('')
      : undefined;
    const path = join(this.#spoolFolder, randomLetters(24));
    try {
      const bytes = await this.bytes;
      const file = await this.#spool(path, content);
      await bytes.put(file);
      await this.server.submit(recordMedia, {
        ...description,
        contentType,
        fileName,
        contentHash: file.contentHash,
        size: file.size,
      });
      // An orphaned copy of the same bytes may have been deleted between the two steps above.
      if (!(await bytes.has(file.contentHash))) await bytes.put(file);
    } catch (error) {
      throw this.#explain(error);
    } finally {
      await rm(path, { force: true });
    }
    const stored = await this.server.views.get(media, [origin, mediaId]);
    if (!stored) throw notFound('The media has been removed');
    return stored;
  }

  async open({ contentHash }: Media, range?: ByteRange): Promise<Readable> {
    const stream = await (await this.bytes)
      .read(contentHash, range)
      .catch((error: unknown) => Promise.reject(this.#explain(error)));
    if (!stream) throw notFound("The media's bytes are not in this server's store");
    return stream;
  }

  /** Removes what uploads left behind when a process died. */
  async clearSpool(): Promise<void> {
    for (const name of await readdir(this.#spoolFolder).catch(() => [])) {
      const path = join(this.#spoolFolder, name);
      const modifiedMs = (await stat(path).catch(() => undefined))?.mtimeMs ?? Date.now();
      if (modifiedMs < Date.now() - ABANDONED_AFTER_MS) await rm(path, { force: true });
    }
  }

  async #spool(path: string, content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Spooled> {
    const { max_bytes } = this.server.settings.media;
    const hash = createHash('sha256');
    let size = 0;
    async function* counted(): AsyncGenerator<Uint8Array> {
      for await (const part of content) {
        size += part.length;
        if (size > max_bytes) throw tooLarge(`Media may have ${max_bytes} bytes at most`);
        hash.update(part);
        yield part;
      }
    }
    await mkdir(this.#spoolFolder, { recursive: true, mode: 0o700 });
    await pipeline(counted(), createWriteStream(path, { mode: 0o600 }));
    return { path, size, contentHash: hash.digest('hex') };
  }

  #explain(err: unknown): MatrixError {
    if (err instanceof MatrixError) return err;
    if (errorCode(err) === 'ENOSPC') return new MatrixError(507, 'M_UNKNOWN', "The server's disk for media is full");
    this.server.logger.warn({ err }, 'Media could not be stored or read');
    return unavailable('The media could not be transferred. Try again');
  }
}
