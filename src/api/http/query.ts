import { invalidParam, missingParam } from '../../matrix/errors.js';
import type { Query } from '../modules/route.js';

export class QueryString implements Query {
  /** Fastify's type for a parsed query. Parsing waits until a value is asked for. */
  readonly [name: string]: unknown;
  #parsed: URLSearchParams | undefined;

  constructor(readonly text: string) {}

  all(name: string): string[] {
    if (this.text === '') return [];
    this.#parsed ??= new URLSearchParams(this.text);
    return this.#parsed.getAll(name);
  }

  string(name: string): string | undefined {
    return this.all(name)[0];
  }

  required(name: string): string {
    const value = this.string(name);
    if (value === undefined) throw missingParam(`The query parameter "${name}" is missing`);
    return value;
  }

  integer(name: string, max = Number.MAX_SAFE_INTEGER): number | undefined {
    const value = this.string(name);
    if (value === undefined) return undefined;
    if (!/^\d+$/.test(value)) throw invalidParam(`The query parameter "${name}" must be a whole number, 0 or more`);
    return Math.min(Number(value), max);
  }

  boolean(name: string): boolean | undefined {
    const value = this.oneOf(name, ['true', 'false']);
    return value && value === 'true';
  }

  oneOf<T extends string>(name: string, values: readonly T[]): T | undefined {
    const value = this.string(name);
    if (value === undefined || values.includes(value as T)) return value as T | undefined;
    throw invalidParam(`The query parameter "${name}" must be one of ${values.join(', ')}`);
  }
}
