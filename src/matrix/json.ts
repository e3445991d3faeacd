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
  const isPlain = before === exactNumbersWritten;
  // A caller further out, whose `toJSON` this runs in, has met no such number.
  exactNumbersWritten = before;
  return isPlain ? text : undefined;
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

export interface JsonSurvey {
  /** 0 for a scalar. */
  depth: number;
  /** Whether there is a number that canonical JSON forbids. */
  inexact: boolean;
  /** The serialised value has no more bytes than this. */
  maxBytes: number;
}

// A control character takes six bytes, and no number more than 25.
const MAX_CHARACTER_BYTES = 6;
const MAX_SCALAR_BYTES = 32;

/** What the limits on events ask about, in one walk. */
export function surveyJson(
  value: unknown,
  found: JsonSurvey = { depth: 0, inexact: false, maxBytes: 0 },
  depth = 0,
): JsonSurvey {
  found.maxBytes += MAX_SCALAR_BYTES;
  if (typeof value === 'string') found.maxBytes += value.length * MAX_CHARACTER_BYTES;
  else if (typeof value === 'number') found.inexact ||= !Number.isSafeInteger(value);
  else if (value instanceof ExactNumber) {
    found.inexact = true;
    found.maxBytes += value.text.length;
  } else if (typeof value === 'object' && value !== null) {
    found.depth = Math.max(found.depth, depth + 1);
    if (Array.isArray(value)) for (const item of value) surveyJson(item, found, depth + 1);
    else {
      for (const key in value) {
        found.maxBytes += key.length * MAX_CHARACTER_BYTES;
        surveyJson((value as JsonObject)[key], found, depth + 1);
      }
    }
  }
  return found;
}

export const nestsDeeperThan = (value: unknown, limit: number): boolean => surveyJson(value).depth > limit;
