import { KindGuard, type TSchema } from '@sinclair/typebox';
import { type TypeCheck, TypeCompiler } from '@sinclair/typebox/compiler';
import { ValueErrorType } from '@sinclair/typebox/errors';
import { badJson, type MatrixError, missingParam } from '../../matrix/errors.js';
import { isObject } from '../../matrix/json.js';

/** Compiled at first use, and kept when the routes are built again. */
const compiled = new WeakMap<TSchema, TypeCheck<TSchema>>();

const takesNull = (schema: TSchema): boolean =>
  KindGuard.IsNull(schema) ||
  KindGuard.IsUnknown(schema) ||
  (schema.anyOf as TSchema[] | undefined)?.some(takesNull) === true;

/** Clients send null for an optional member that they mean to leave out. It stays only where the schema names null. */
function dropNulls(schema: TSchema, value: unknown): void {
  for (const variant of (schema.anyOf ?? schema.allOf ?? []) as TSchema[]) dropNulls(variant, value);
  if (KindGuard.IsArray(schema) && Array.isArray(value)) for (const item of value) dropNulls(schema.items, item);
  if (!isObject(value)) return;
  const { properties = {}, required = [], patternProperties = {}, additionalProperties } = schema;
  const others = Object.values(patternProperties)[0] ?? additionalProperties;
  for (const [name, member] of Object.entries(value)) {
    const isNamed = Object.hasOwn(properties, name);
    const form: unknown = isNamed ? properties[name] : others;
    if (!KindGuard.IsSchema(form)) continue;
    if (member !== null) dropNulls(form, member);
    else if (isNamed && !required.includes(name) && !takesNull(form)) delete (value as Record<string, unknown>)[name];
  }
}

/** The protocol's error for the first thing in the value that does not fit the schema. */
function misfitIn(schema: TSchema, value: unknown): MatrixError | undefined {
  let check = compiled.get(schema);
  if (!check) {
    check = TypeCompiler.Compile(schema);
    compiled.set(schema, check);
  }
  if (check.Check(value)) return undefined;
  dropNulls(schema, value);
  const error = check.Check(value) ? undefined : check.Errors(value).First();
  if (!error) return undefined;
  const name = JSON.stringify(error.path.slice(1).replaceAll('/', '.'));
  if (error.type === ValueErrorType.ObjectRequiredProperty) return missingParam(`${name} is missing`);
  return badJson(`${name} is not valid: ${error.message.toLowerCase()}`);
}

/** Fastify's validator compiler. Ajv would coerce values, and cannot tell a lossless number from an object. */
export function compileForm({ schema }: { schema: unknown }): (value: unknown) => true | { error: MatrixError } {
  return (value) => {
    const error = misfitIn(schema as TSchema, value);
    return error ? { error } : true;
  };
}
