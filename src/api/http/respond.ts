import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { stringifyJson } from '../../matrix/canonical-json.js';
import type { Reply } from '../modules/route.js';
import { Capacity, holderOf, overloaded } from './capacity.js';
import type { Exchange, HttpRequest } from './request.js';

/** The number of connections bounds what answers this small can hold. */
const UNCOUNTED_BYTES = 16 * 1024;
/** A larger answer is written in pieces, which is what tells a slow reader from a stalled one. */
const PIECE_BYTES = 256 * 1024;

/** Counts an answer against its reader until it has left, or throws if there is no room for it. */
function hold({ server, response }: Exchange, request: HttpRequest, length: number): void {
  const { answers } = server.service(Capacity);
  const [holder, bytes] = [holderOf(request), Math.min(length, answers.largest)];
  if (response.destroyed) return;
  if (!answers.take(holder, bytes)) throw overloaded('answers');
  response.once('close', () => answers.giveBack(holder, bytes));
}

function writeInPieces(response: ServerResponse, bytes: Uint8Array): void {
  if (bytes.length <= PIECE_BYTES) response.end(bytes);
  else
    response.write(
      bytes.subarray(0, PIECE_BYTES),
      (error) => error || writeInPieces(response, bytes.subarray(PIECE_BYTES)),
    );
}

/** Header names in a reply are in lower case. Returns a promise only for a stream. */
export function respond(
  exchange: Exchange,
  { status, body, headers }: Reply,
  request?: HttpRequest,
): Promise<void> | undefined {
  const { server, raw, response } = exchange;
  const all: OutgoingHttpHeaders = {
    'content-type': 'application/json',
    'cache-control': 'no-store',
    'access-control-allow-origin': '*',
    'access-control-allow-methods': 'GET, HEAD, POST, PUT, DELETE, OPTIONS',
    'access-control-allow-headers': 'X-Requested-With, Content-Type, Authorization, Date',
    ...headers,
  };
  // A body that was refused unread is not worth receiving.
  const unread = !raw.complete && status === 413;
  if (unread || server.stopping.aborted) all.connection = 'close';
  if (body instanceof Readable) return pipeline(body, response.writeHead(status, all));
  let payload = typeof body === 'string' || body instanceof Uint8Array ? body : stringifyJson(body);
  // As bytes, a large answer waits outside the heap.
  if (typeof payload === 'string' && payload.length > UNCOUNTED_BYTES) payload = Buffer.from(payload);
  const length = Buffer.byteLength(payload);
  all['content-length'] = length;
  if (length > UNCOUNTED_BYTES && request) hold(exchange, request, length);
  if (typeof payload === 'string') response.writeHead(status, all).end(payload);
  else writeInPieces(response.writeHead(status, all), payload);
  return undefined;
}
