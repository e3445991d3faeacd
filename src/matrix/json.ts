export type Json = null | boolean | number | string | ExactNumber | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json | undefined;
}

let exactNumbersWritten = 0;

/**
 * A number that canonical JSON forbids: a float, or an integer beyond 2^53. Old room versions sign such numbers,
 * so their text is kept.
 */
export class ExactNumber {
  constructor(readonly text: string) {}

  valueOf(): number {
    return Number(this.text);
  }

  toJSON(): number {
    exactNumbersWritten++;
    return this.valueOf();
  }
}

/** The native serialisation, or undefined when that would change the spelling of a number. */
export function stringifyIfPlain(value: unknown): string | undefined {
  const before = exactNumbersWritten;
  const text = JSON.stringify(value);
  return before === exactNumbersWritten ? text : undefined;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

export const asObject = (value: unknown): JsonObject | undefined => (isObject(value) ? value : undefined);
export const asString = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
export const asArray = (value: Json | undefined): Json[] => (Array.isArray(value) ? value : []);

/** Reads a key that a user chose: `constructor` and `__proto__` are ordinary data. */
export function own<T>(object: Readonly<Record<string, T>> | undefined, key: string): T | undefined {
  return object !== undefined && Object.hasOwn(object, key) ? object[key] : undefined;
}

/** Writes a key that a user chose. */
export function setOwn<T>(object: Record<string, T>, key: string, value: T): T {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
  return value;
}

/** Whether any number in the value is one that canonical JSON forbids. */
export function hasInexactNumber(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isSafeInteger(value);
  if (typeof value !== 'object' || value === null) return false;
  return value instanceof ExactNumber || Object.values(value).some(hasInexactNumber);
}

export function nestsDeeperThan(value: unknown, limit: number): boolean {
  if (typeof value !== 'object' || value === null || value instanceof ExactNumber) return false;
  return limit === 0 || Object.values(value).some((child) => nestsDeeperThan(child, limit - 1));
}
