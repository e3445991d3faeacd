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

export const canonicalMember = (key: string, valueText: string): string => `${quoted(key)}:${valueText}`;

const FEW_KEYS = 16;

export function sortedKeys(object: object): string[] {
  const keys = Object.keys(object);
  if (keys.length > FEW_KEYS) return keys.sort(compareCodePoints);
  // By insertion, because the native sort costs more to set up than these take to order.
  for (let index = 1; index < keys.length; index++) {
    const key = keys[index] as string;
    let at = index;
    for (; at > 0 && compareCodePoints(keys[at - 1] as string, key) > 0; at--) keys[at] = keys[at - 1] as string;
    keys[at] = key;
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
      text += (text && ',') + canonicalMember(key, canonicalJson(member));
  }
  return `{${text}}`;
}

export const canonicalJson = (value: unknown): string => canonicalJsonWithout(value, undefined);

/** As `join`, but the text is copied only once, when the whole that it goes into is written. */
export function commaSeparated(texts: readonly string[]): string {
  let all = '';
  for (const text of texts) all = all ? `${all},${text}` : text;
  return all;
}

/** The JSON of an object that has members, with more of them whose values are JSON already. */
export function jsonWith(object: object, texts: Readonly<Record<string, string | undefined>>): string {
  let text = stringifyJson(object).slice(0, -1);
  for (const key in texts) if (texts[key] !== undefined) text += `,${canonicalMember(key, texts[key])}`;
  return `${text}}`;
}

/** JSON in any key order that keeps every number as it was signed. */
export function stringifyJson(value: unknown): string {
  return stringifyIfPlain(value) ?? canonicalJson(value);
}
