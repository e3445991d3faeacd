import { badJson, MatrixError } from './errors.js';
import { ExactNumber, type Json, type JsonObject, setOwn } from './json.js';

/** Leaves room for the envelopes around an event that is nested to its own limit. */
export const MAX_JSON_DEPTH = 512;

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const notJson = (reason: string): MatrixError => new MatrixError(400, 'M_NOT_JSON', `Not valid JSON: ${reason}`);

/** Parses JSON without losing anything that a signature covers. Throws the protocol's errors. */
export function parseJson(input: string | Uint8Array): Json {
  const text = typeof input === 'string' ? input : decode(input);
  const needsCare = survey(text);
  let value: Json;
  try {
    value = JSON.parse(text);
  } catch {
    throw notJson('the syntax is wrong');
  }
  return needsCare ? parseExactly(text) : value;
}

function decode(bytes: Uint8Array): string {
  try {
    return utf8.decode(bytes);
  } catch {
    throw notJson('the text is not UTF-8');
  }
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SAFE_DIGITS = 15;
const SURROGATE_ESCAPE = /\\u[dD][89a-fA-F]/;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Checks the nesting, and says whether the native parser could hide a number's form or a lone surrogate. */
function survey(text: string): boolean {
  let needsCare = false;
  let depth = 0;
  let digits = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code >= 0x30 && code <= 0x39) {
      if (++digits > SAFE_DIGITS || (code === 0x30 && text[at - 1] === '-')) needsCare = true;
      continue;
    }
    if (code === QUOTE) at = endOfString(text, at);
    else if (code === 0x7b || code === 0x5b) {
      if (++depth > MAX_JSON_DEPTH) throw badJson(`JSON may nest ${MAX_JSON_DEPTH} levels deep at most`);
    } else if (code === 0x7d || code === 0x5d) depth--;
    else if (digits > 0 && (code === 0x2e || code === 0x65 || code === 0x45)) needsCare = true;
    digits = 0;
  }
  return needsCare || SURROGATE_ESCAPE.test(text);
}

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}

/** Only for text whose syntax the native parser has accepted. */
function parseExactly(text: string): Json {
  const separators = /[\s,:]*/y;
  const literal = /[^\s,\]}]+/y;
  let at = 0;

  const peek = (): string | undefined => {
    separators.lastIndex = at;
    separators.test(text);
    at = separators.lastIndex;
    return text[at];
  };
  const string = (): string => {
    const start = at;
    at = endOfString(text, start) + 1;
    const parsed: string = JSON.parse(text.slice(start, at));
    if (LONE_SURROGATE.test(parsed)) throw notJson('a string holds half of a surrogate pair');
    return parsed;
  };
  const value = (): Json => {
    const first = peek();
    if (first === '"') return string();
    if (first === '[') {
      const items: Json[] = [];
      for (at++; peek() !== ']'; ) items.push(value());
      at++;
      return items;
    }
    if (first === '{') {
      const members: JsonObject = {};
      for (at++; peek() !== '}'; ) setOwn(members, string(), value());
      at++;
      return members;
    }
    literal.lastIndex = at;
    literal.test(text);
    const word = text.slice(at, literal.lastIndex);
    at = literal.lastIndex;
    return /^[tfn]/.test(word) ? JSON.parse(word) : number(word);
  };
  return value();
}

function number(text: string): number | ExactNumber {
  const value = Number(text);
  if (/[.eE]/.test(text)) {
    if (!Number.isFinite(value)) throw badJson('A number is too large for a double');
    return new ExactNumber(spellFloat(value));
  }
  return Number.isSafeInteger(value) ? value + 0 : new ExactNumber(text);
}

/** The specification leaves floats open. The network signs them as Python prints them. */
function spellFloat(value: number): string {
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  const size = Math.abs(value);
  if (size >= 1e16 || size < 1e-4) return value.toExponential().replace(/(?<=e[+-])\d$/, '0$&');
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
