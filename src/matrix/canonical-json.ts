import { ExactNumber, stringifyIfPlain } from './json.js';

/** Orders strings by code point. JavaScript's own order is by UTF-16 unit, which misplaces astral characters. */
export function compareCodePoints(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    const left = a.charCodeAt(index);
    const right = b.charCodeAt(index);
    if (left !== right) return rank(left) - rank(right);
  }
  return a.length - b.length;
}

const rank = (unit: number): number => (unit >= 0xd800 && unit <= 0xdfff ? unit + 0x10000 : unit);

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that JSON escapes
const NEEDS_ESCAPE = /["\\\x00-\x1f\ud800-\udfff]/;

const quoted = (text: string): string => (NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`);

function sortedKeys(object: object): string[] {
  const keys = Object.keys(object);
  for (let index = 1; index < keys.length; index++) {
    if (compareCodePoints(keys[index - 1] as string, keys[index] as string) > 0) return keys.sort(compareCodePoints);
  }
  return keys;
}

/** The specification's canonical JSON, less members that are undefined and top-level ones named in `without`. */
export function canonicalJsonWithout(value: unknown, without: readonly string[] | undefined): string {
  if (typeof value === 'string') return quoted(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (value instanceof ExactNumber) return value.text;
  let text = '';
  if (Array.isArray(value)) {
    for (const item of value) text += (text && ',') + canonicalJson(item);
    return `[${text}]`;
  }
  for (const key of sortedKeys(value)) {
    const member = (value as Record<string, unknown>)[key];
    if (member !== undefined && !without?.includes(key))
      text += `${text && ','}${quoted(key)}:${canonicalJson(member)}`;
  }
  return `{${text}}`;
}

export const canonicalJson = (value: unknown): string => canonicalJsonWithout(value, undefined);

/** JSON in any key order that keeps every number as it was signed. */
export function stringifyJson(value: unknown): string {
  return stringifyIfPlain(value) ?? canonicalJson(value);
}
