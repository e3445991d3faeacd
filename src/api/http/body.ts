import type { TSchema } from '@sinclair/typebox';
import { type TypeCheck, TypeCompiler } from '@sinclair/typebox/compiler';
import { ValueErrorType } from '@sinclair/typebox/errors';
import { badJson, MatrixError, missingParam, tooLarge } from '../../matrix/errors.js';
import { isObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { Route } from '../modules/route.js';
import { Capacity, holderOf, overloaded } from './capacity.js';
import type { HttpRequest } from './request.js';

const DEFAULT_MAX_BODY_BYTES = 1024 * 1024;
/** The number of connections bounds what bodies this small can hold. */
const UNCOUNTED_BYTES = 4096;
/** Parsed, `[{},{},…]` takes twenty times the room of its text, so a body is weighed before it is parsed. */
const BYTES_PER_VALUE = 64;
const MAX_PARSED_BYTES = 128 * 1024 * 1024;

const cutShort = (): MatrixError => new MatrixError(400, 'M_NOT_JSON', 'The request ended before its body did');

const NOTHING = Buffer.alloc(0);

/** One buffer that doubles. A list of parts would cost hundreds of bytes for each part, which may be a byte long. */
function appended(buffer: Buffer, used: number, part: Buffer): Buffer {
  if (used === 0) return part;
  const needed = used + part.length;
  const roomy = needed <= buffer.length ? buffer : Buffer.allocUnsafe(Math.max(needed, 2 * buffer.length));
  if (roomy !== buffer) buffer.copy(roomy, 0, 0, used);
  part.copy(roomy, used);
  return roomy;
}

/** An estimate that errs upwards: it takes every comma and opening bracket for a value, even in a string. */
function parsedBytesOf(bytes: Buffer): number {
  let values = 0;
  for (let at = 0; at < bytes.length; at++) {
    const code = bytes[at];
    if (code === 0x2c || code === 0x5b || code === 0x7b) values++;
  }
  return 2 * bytes.length + values * BYTES_PER_VALUE;
}

/** Reads one request's body, whose memory counts against its sender until `release`. */
export class BodyReader {
  #holder = '';
  #held = 0;

  constructor(readonly server: Homeserver) {}

  /** The JSON object that a request carries, whatever its `Content-Type`, or undefined if it carries nothing. */
  async readJson(request: HttpRequest, route: Route): Promise<JsonObject | undefined> {
    if (route.streams || route.method === 'GET') return undefined;
    const { raw } = request;
    const maxBytes = route.maxBodyBytes ?? DEFAULT_MAX_BODY_BYTES;
    const isAtHand = raw.complete && !raw.destroyed && raw.readableLength <= Math.min(maxBytes, UNCOUNTED_BYTES);
    const bytes: Buffer = isAtHand ? (raw.read() ?? NOTHING) : await this.#readAll(request, maxBytes);
    if (bytes.length === 0 && !route.needsBody) return undefined;
    if (bytes.length > UNCOUNTED_BYTES) {
      const parsedBytes = parsedBytesOf(bytes);
      if (parsedBytes > Math.min(MAX_PARSED_BYTES, this.server.service(Capacity).bodies.largest)) {
        throw tooLarge("This request's body holds too many values");
      }
      if (!this.#hold(request, parsedBytes)) throw overloaded('requests');
    }
    const body = parseJson(bytes);
    if (!isObject(body)) throw badJson('The body must be a JSON object');
    return body;
  }

  release(): void {
    if (this.#held > 0) this.server.service(Capacity).bodies.giveBack(this.#holder, this.#held);
    this.#held = 0;
  }

  #hold(request: HttpRequest, bytes: number): boolean {
    this.#holder ||= holderOf(request);
    if (!this.server.service(Capacity).bodies.take(this.#holder, bytes - this.#held)) return false;
    this.#held = bytes;
    return true;
  }

  #readAll(request: HttpRequest, maxBytes: number): Promise<Buffer> {
    const { raw } = request;
    return new Promise((resolve, reject) => {
      const overLimit = (): MatrixError => tooLarge(`This request's body may have ${maxBytes} bytes at most`);
      if (Number(raw.headers['content-length']) > maxBytes) return reject(overLimit());
      if (raw.destroyed) return reject(cutShort());
      let buffer: Buffer = NOTHING;
      let size = 0;
      const receive = (part: Buffer): void => {
        size += part.length;
        if (size <= maxBytes && (size <= UNCOUNTED_BYTES || this.#hold(request, 2 * size))) {
          buffer = appended(buffer, size - part.length, part);
          return;
        }
        buffer = NOTHING;
        raw.off('data', receive);
        reject(size > maxBytes ? overLimit() : overloaded('requests'));
      };
      raw.on('data', receive);
      raw.on('end', () => resolve(buffer.length === size ? buffer : buffer.subarray(0, size)));
      raw.on('error', () => reject(cutShort()));
    });
  }
}

const compiled = new WeakMap<TSchema, TypeCheck<TSchema>>();

/** Throws the protocol's error for the first thing in the value that does not fit the schema. */
export function checkForm(schema: TSchema, value: unknown): void {
  let check = compiled.get(schema);
  if (!check) {
    check = TypeCompiler.Compile(schema);
    compiled.set(schema, check);
  }
  const error = check.Check(value) ? undefined : check.Errors(value).First();
  if (!error) return;
  const name = JSON.stringify(error.path.slice(1).replaceAll('/', '.'));
  if (error.type === ValueErrorType.ObjectRequiredProperty) throw missingParam(`${name} is missing`);
  throw badJson(`${name} is not valid: ${error.message.toLowerCase()}`);
}
