import { Readable } from 'node:stream';
import { invalidParam, MatrixError } from '../../matrix/errors.js';
import type { Media } from '../../projections/views/media.js';
import type { ByteRange } from '../../services/media/byte-store.js';
import { dispositionOf, withCharset } from '../../services/media/disposition.js';
import { findMedia, mediaKey } from '../../services/media/find.js';
import { Images, type Thumbnail } from '../../services/media/images.js';
import { multipartEnvelope } from '../../services/media/multipart.js';
import { MediaRepository } from '../../services/media/repository.js';
import { Reply, type RouteRequest } from '../modules/route.js';

const DEFAULT_WAIT_MS = 20_000;
const MAX_WAIT_MS = 60_000;
const MAX_THUMBNAIL_SIDE = 4096;

const SAFE_HEADERS = {
  'content-security-policy':
    "sandbox; default-src 'none'; script-src 'none'; style-src 'unsafe-inline'; media-src 'self'; object-src 'none'",
  'cross-origin-resource-policy': 'cross-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'private, max-age=86400, immutable',
};

type Request = Pick<RouteRequest, 'server' | 'query' | 'raw' | 'signal'>;

export function requestedMedia({ server, query, signal }: Request, origin: string, mediaId: string): Promise<Media> {
  const timeoutMs = query.integer('timeout_ms', MAX_WAIT_MS) ?? DEFAULT_WAIT_MS;
  return findMedia(server, mediaKey(origin, mediaId), {
    timeoutMs,
    allowRemote: query.boolean('allow_remote') ?? true,
    signal,
  });
}

export async function requestedThumbnail(request: Request, origin: string, mediaId: string): Promise<Thumbnail> {
  const { query, server } = request;
  const side = (name: string): number => {
    query.required(name);
    const pixels = query.integer(name, MAX_THUMBNAIL_SIDE);
    if (!pixels) throw invalidParam(`The ${name} must be 1 or more`);
    return pixels;
  };
  const method = query.oneOf('method', ['crop', 'scale']) ?? 'scale';
  const wanted = { width: side('width'), height: side('height'), method, animated: query.boolean('animated') ?? false };
  return server.service(Images).thumbnail(await requestedMedia(request, origin, mediaId), wanted);
}

/** HTTP lets a server ignore a range that it does not understand, and several ranges are such. */
function rangeIn(header: string | undefined, size: number): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d{0,16})-(\d{0,16})$/.exec(header ?? '') ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  return { start, end: first && last ? Math.min(Number(last), size - 1) : size - 1 };
}

export async function downloadReply({ server, raw }: Request, media: Media, fileName = media.fileName): Promise<Reply> {
  const { size, contentType } = media;
  const range = rangeIn(raw.headers.range, size);
  if (range && range.start >= size) {
    const error = new MatrixError(416, 'M_UNKNOWN', 'The range starts after the end of the media');
    return new Reply(error.status, error.toJSON(), { 'content-range': `bytes */${size}` });
  }
  const headers = {
    ...SAFE_HEADERS,
    'content-type': withCharset(contentType),
    'content-disposition': dispositionOf(contentType, fileName),
    'content-length': range ? range.end - range.start + 1 : size,
    'accept-ranges': 'bytes',
    ...(range && { 'content-range': `bytes ${range.start}-${range.end}/${size}` }),
  };
  return new Reply(range ? 206 : 200, await server.service(MediaRepository).open(media, range), headers);
}

export function thumbnailReply({ bytes, contentType }: Thumbnail): Reply {
  const disposition = dispositionOf(contentType, contentType.replace('image/', 'thumbnail.'));
  return new Reply(200, bytes, { ...SAFE_HEADERS, 'content-type': contentType, 'content-disposition': disposition });
}

export function multipartReply(file: Pick<Media, 'contentType' | 'fileName' | 'size'>, content: Readable): Reply {
  const { contentType, head, tail } = multipartEnvelope({
    'Content-Type': file.contentType,
    'Content-Disposition': dispositionOf(file.contentType, file.fileName),
  });
  async function* parts(): AsyncGenerator<Buffer> {
    yield head;
    yield* content;
    yield tail;
  }
  const body = Readable.from(parts(), { objectMode: false }).once('close', () => content.destroy());
  return new Reply(200, body, { 'content-type': contentType, 'content-length': head.length + file.size + tail.length });
}
