// How bodies reach a route. Fastify reads them and holds them to the route's limit.
import { type Readable, Transform } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { badJson, MatrixError, tooLarge } from '../../matrix/errors.js';
import { isObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Capacity, overloaded } from './capacity.js';
import { callOf, type HttpRequest } from './request.js';

export const DEFAULT_MAX_BODY_BYTES = 1024 * 1024;
/** The number of connections bounds what bodies this small can hold. */
const UNCOUNTED_BYTES = 4096;
/** Parsed, `[{},{},…]` takes twenty times the room of its text, so a body is weighed before it is parsed. */
const BYTES_PER_VALUE = 64;
const MAX_PARSED_BYTES = 128 * 1024 * 1024;

const NOTHING = Buffer.alloc(0);
const JSON_TYPE = 'application/json';

type Done<T = void> = (error?: Error | null, value?: T) => void;

const cutShort = (): MatrixError => new MatrixError(400, 'M_NOT_JSON', 'The request ended before its body did');

/** An estimate that errs upwards: it takes every comma and opening bracket for a value, even in a string. */
function parsedBytesOf(bytes: Buffer): number {
  let values = 0;
  for (let at = 0; at < bytes.length; at++) {
    const code = bytes[at];
    if (code === 0x2c || code === 0x5b || code === 0x7b) values++;
  }
  return 2 * bytes.length + values * BYTES_PER_VALUE;
}

function counted(call: HttpRequest): Readable {
  const { raw } = call;
  let size = 0;
  const counter = new Transform({
    transform(part: Buffer, _encoding, next) {
      size += part.length;
      if (size <= UNCOUNTED_BYTES || call.holdBody(2 * size)) next(null, part);
      else next(overloaded('requests'));
    },
  });
  // The rest is dropped as it comes, so that the connection can serve the next request.
  counter.on('error', () => raw.unpipe(counter).resume());
  return raw.on('error', () => counter.destroy(cutShort())).pipe(counter);
}

/** A hook that counts a large body against its sender as it arrives. */
export function countBody(request: FastifyRequest, _reply: FastifyReply, raw: Readable, done: Done<Readable>): void {
  const call = callOf(request);
  const { headers } = request.raw;
  if (call.route.method === 'GET') done(null, raw);
  else if (raw.destroyed) done(cutShort());
  else if (headers['transfer-encoding'] === undefined && !(Number(headers['content-length']) > UNCOUNTED_BYTES))
    done(null, raw);
  else done(null, counted(call));
}

/** Matrix takes a body whatever its `Content-Type`, and Fastify refuses one that is malformed. `raw` keeps it. */
function overlookType(request: FastifyRequest): void {
  const type = request.raw.headers['content-type'];
  if (type !== undefined && type !== JSON_TYPE) request.headers = { 'content-type': JSON_TYPE };
}

function parseBody(request: FastifyRequest): void {
  const call = callOf(request);
  const bytes = (request.body as Buffer | undefined) ?? NOTHING;
  request.body = call.body;
  if (call.route.method === 'GET' || (bytes.length === 0 && !call.route.needsBody)) return;
  if (bytes.length > UNCOUNTED_BYTES) {
    const parsedBytes = parsedBytesOf(bytes);
    if (parsedBytes > Math.min(MAX_PARSED_BYTES, call.server.service(Capacity).bodies.largest))
      throw tooLarge("This request's body holds too many values");
    if (!call.holdBody(parsedBytes)) throw overloaded('requests');
  }
  const body = parseJson(bytes);
  if (!isObject(body)) throw badJson('The body must be a JSON object');
  request.body = call.body = body;
  call.hasBody = true;
}

export function takeJson(scope: FastifyInstance): void {
  scope.addHook('preParsing', (request, reply, raw, done) => {
    overlookType(request);
    countBody(request, reply, raw, done);
  });
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, bytes, done) => done(null, bytes));
  // Not in the parser, where an error would make Fastify close the connection.
  scope.addHook('preValidation', (request, _reply, done) => {
    parseBody(request);
    done();
  });
}

/** The handler reads the body itself. */
export function takeStreams(scope: FastifyInstance): void {
  scope.addHook('preParsing', (request, _reply, raw, done) => {
    overlookType(request);
    request.body = callOf(request).body;
    done(null, raw);
  });
  scope.addContentTypeParser('*', (request, _raw, done) => done(null, request.body));
}
