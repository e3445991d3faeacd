import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import type {} from '@fastify/static';
import type { FastifyReply } from 'fastify';
import { stringifyJson } from '../../matrix/canonical-json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { FileReply, Reply } from '../modules/route.js';
import { Capacity, holderOf, overloaded } from './capacity.js';
import type { HttpRequest } from './request.js';

/** The number of connections bounds what answers this small can hold. */
const UNCOUNTED_BYTES = 16 * 1024;
/** A larger answer is written in pieces, which is what tells a slow reader from a stalled one. */
const PIECE_BYTES = 256 * 1024;

/** The specification wants these on every answer, where @fastify/cors gives two of them to preflights alone. */
const EVERY_ANSWER = {
  'cache-control': 'no-store',
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'GET, HEAD, POST, PUT, DELETE, OPTIONS',
  'access-control-allow-headers': 'X-Requested-With, Content-Type, Authorization, Date',
};

/** Fastify would add a charset to `application/json`, and some clients compare that header whole. */
const asItIs = (text: string): string => text;

/** Counts an answer against its reader until it has left, or throws if there is no room for it. */
function hold(call: HttpRequest, response: ServerResponse, length: number): void {
  const { answers } = call.server.service(Capacity);
  const [holder, bytes] = [holderOf(call), Math.min(length, answers.largest)];
  if (response.destroyed) return;
  if (!answers.take(holder, bytes)) throw overloaded('answers');
  response.once('close', () => answers.giveBack(holder, bytes));
}

function* piecesOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let start = 0; start < bytes.length; start += PIECE_BYTES) yield bytes.subarray(start, start + PIECE_BYTES);
}

function endWithResponse(call: HttpRequest, response: ServerResponse): void {
  if (response.destroyed) call.end();
  else response.once('close', () => call.end());
}

export function respond(server: Homeserver, reply: FastifyReply, { status, body, headers }: Reply): void {
  const { raw, call } = reply.request;
  reply.code(status).header('content-type', 'application/json').headers(EVERY_ANSWER).headers(headers);
  // A body that was refused unread is not worth receiving.
  if ((!raw.complete && status === 413) || server.stopping.aborted) reply.header('connection', 'close');
  if (body instanceof Readable) {
    reply.send(body);
    if (!call) return;
    call.isAnswered = true;
    endWithResponse(call, reply.raw);
    return;
  }
  const payload = typeof body === 'string' || body instanceof Uint8Array ? body : stringifyJson(body);
  if (payload.length <= UNCOUNTED_BYTES) reply.serializer(asItIs).send(payload);
  else {
    // As bytes, a large answer waits outside the heap.
    const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload;
    if (call && status < 400) hold(call, reply.raw, bytes.length);
    reply.header('content-length', bytes.length);
    reply.send(bytes.length <= PIECE_BYTES ? bytes : Readable.from(piecesOf(bytes)));
  }
  call?.end();
}

export function respondWithFile(call: HttpRequest, reply: FastifyReply, { folder, name, headers }: FileReply): void {
  if (!call.route.page) throw new Error('Only a route with `page: true` can answer with a file');
  reply.headers(EVERY_ANSWER).headers(headers);
  if (call.server.stopping.aborted) reply.header('connection', 'close');
  endWithResponse(call, reply.raw);
  call.isSendingFile = true;
  reply.sendFile(name, typeof folder === 'string' ? folder : fileURLToPath(folder));
}
