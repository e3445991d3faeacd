import { pipeline, type Readable } from 'node:stream';
import { constants, createBrotliDecompress, createInflateRaw, createUnzip } from 'node:zlib';
import { MatrixError } from '../../matrix/errors.js';
import type { Homeserver } from '../context/homeserver.js';
import { GuardedHttp } from '../peers/guarded-http.js';
import { fileNameIn } from './disposition.js';

const TIMEOUT_MS = 15_000;
const MAX_REDIRECTS = 10;
/** After unpacking. */
const MAX_BYTES = 10 * 1024 * 1024;
/** Some sites refuse a request without these. */
const HEADERS = {
  accept: 'text/html,application/xhtml+xml,*/*;q=0.8',
  'accept-language': 'en,*;q=0.5',
  'accept-encoding': 'gzip, deflate, br',
};

export interface WebContent {
  /** Where the redirects led. */
  readonly url: URL;
  readonly contentType: string;
  readonly fileName: string | undefined;
  readonly body: AsyncIterable<Buffer> | Iterable<Buffer>;
}

/** What there is of a stream that ends early is used, as a browser does. */
async function unpacked(body: Readable, encoding: string): Promise<Readable> {
  const ignore = (): void => {};
  if (encoding === 'br') {
    return pipeline(body, createBrotliDecompress({ finishFlush: constants.BROTLI_OPERATION_FLUSH }), ignore);
  }
  if (!['gzip', 'x-gzip', 'deflate'].includes(encoding)) return body;
  const parts = body[Symbol.asyncIterator]() as AsyncIterableIterator<Buffer>;
  const { value: first = Buffer.alloc(0) } = await parts.next();
  async function* whole(): AsyncGenerator<Buffer> {
    yield first;
    yield* parts;
  }
  // Some servers leave out the header of `deflate`, whose first byte ends in 8.
  const create = encoding === 'deflate' && (first[0] ?? 8) % 16 !== 8 ? createInflateRaw : createUnzip;
  return pipeline(whole, create({ finishFlush: constants.Z_SYNC_FLUSH }), ignore);
}

async function* contentOf(body: Readable, encoding: string): AsyncGenerator<Buffer> {
  let size = 0;
  try {
    for await (const part of await unpacked(body, encoding)) {
      size += part.length;
      if (size > MAX_BYTES) throw new MatrixError(502, 'M_TOO_LARGE', `The answer has more than ${MAX_BYTES} bytes`);
      yield part;
    }
  } catch (error) {
    throw error instanceof MatrixError ? error : new MatrixError(502, 'M_UNKNOWN', 'The download broke off');
  }
}

/** Fetches as a browser does, but from behind the address guard. */
export async function readFromWeb<T>(
  server: Homeserver,
  target: string | URL,
  read: (content: WebContent) => Promise<T>,
): Promise<T> {
  const options = { headers: HEADERS, timeoutMs: TIMEOUT_MS, maxRedirects: MAX_REDIRECTS, maxBytes: MAX_BYTES };
  const { status, headers, body, url } = await server.service(GuardedHttp).request(target, options);
  try {
    if (status >= 300) throw new MatrixError(502, 'M_UNKNOWN', `The page answered with status ${status}`);
    return await read({
      url,
      contentType: String(headers['content-type'] ?? ''),
      fileName: fileNameIn(headers['content-disposition']?.toString()),
      body: contentOf(body, String(headers['content-encoding']).trim().toLowerCase()),
    });
  } finally {
    body.destroy();
  }
}

/** A picture that a page holds in itself. */
export function contentOfDataUrl(url: URL): WebContent | undefined {
  const [, contentType, data] = /^(image\/[\w.+-]+)[^,]*;base64,(.*)$/s.exec(url.pathname) ?? [];
  if (!contentType || !data) return undefined;
  return { url, contentType, fileName: undefined, body: [Buffer.from(data, 'base64')] };
}

export async function startOf({ body }: WebContent, bytes: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of body) {
    parts.push(part);
    size += part.length;
    if (size >= bytes) break;
  }
  return Buffer.concat(parts);
}
