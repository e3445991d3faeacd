import type { IncomingMessage } from 'node:http';
import type { TSchema } from '@sinclair/typebox';
import { type TypeCheck, TypeCompiler } from '@sinclair/typebox/compiler';
import { ValueErrorType } from '@sinclair/typebox/errors';
import { badJson, MatrixError, missingParam, tooLarge } from '../../matrix/errors.js';
import { isObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Route } from '../../modules/route.js';

const DEFAULT_MAX_BODY_BYTES = 1024 * 1024;

function readAll(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const parts: Buffer[] = [];
    let size = 0;
    const refuse = (): void => reject(tooLarge(`This request's body may have ${maxBytes} bytes at most`));
    if (Number(request.headers['content-length']) > maxBytes) return refuse();
    if (request.destroyed) return reject(cutShort());
    request.on('data', (part: Buffer) => {
      size += part.length;
      if (size <= maxBytes) parts.push(part);
      else refuse();
    });
    request.on('end', () => resolve(parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts)));
    request.on('error', () => reject(cutShort()));
  });
}

const cutShort = (): MatrixError => new MatrixError(400, 'M_NOT_JSON', 'The request ended before its body did');

/** The JSON object that a request carries, whatever its `Content-Type`, or undefined if it carries nothing. */
export async function readJsonBody(request: IncomingMessage, route: Route): Promise<JsonObject | undefined> {
  if (route.streams || route.method === 'GET') return undefined;
  const bytes = await readAll(request, route.maxBodyBytes ?? DEFAULT_MAX_BODY_BYTES);
  if (bytes.length === 0 && !route.needsBody) return undefined;
  const body = parseJson(bytes);
  if (!isObject(body)) throw badJson('The body must be a JSON object');
  return body;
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
