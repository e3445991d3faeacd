import type { OutgoingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { stringifyJson } from '../../matrix/canonical-json.js';
import type { Reply } from '../../modules/route.js';
import type { Exchange } from './request.js';

/** Header names in a reply are in lower case. Returns a promise only for a stream. */
export function respond(
  { server, raw, response }: Exchange,
  { status, body, headers }: Reply,
): Promise<void> | undefined {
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
  const payload = typeof body === 'string' || body instanceof Uint8Array ? body : stringifyJson(body);
  all['content-length'] = Buffer.byteLength(payload);
  response.writeHead(status, all).end(payload);
  return undefined;
}
