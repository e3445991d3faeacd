import type { TSchema } from '@sinclair/typebox';
import { type TypeCheck, TypeCompiler } from '@sinclair/typebox/compiler';
import { ValueErrorType } from '@sinclair/typebox/errors';
import { badJson, type MatrixError, missingParam } from '../../matrix/errors.js';

/** Compiled at first use, and kept when the routes are built again. */
const compiled = new WeakMap<TSchema, TypeCheck<TSchema>>();

/** The protocol's error for the first thing in the value that does not fit the schema. */
function misfitIn(schema: TSchema, value: unknown): MatrixError | undefined {
  let check = compiled.get(schema);
  if (!check) {
    check = TypeCompiler.Compile(schema);
    compiled.set(schema, check);
  }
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
