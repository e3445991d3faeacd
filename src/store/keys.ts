/** Strings of any content, and whole numbers from 0 to 2^53. Keys sort part by part. */
export type KeyPart = string | number;
export type Key = readonly KeyPart[];

const STRING_TAG = 's';
const BEFORE_DIGIT_COUNTS = 'A'.charCodeAt(0) - 1;
/** Sorts after the tag of any part. */
export const AFTER_ALL_PARTS = '~';

const escaped = (text: string): string =>
  text.includes('\0') || text.includes('\x01')
    ? text.replaceAll('\x01', '\x01\x02').replaceAll('\0', '\x01\x01')
    : text;

/** The start of the encoding of every string part that begins with this text. */
export const encodeStart = (text: string): string => STRING_TAG + escaped(text);

const isKeyNumber = (part: number): boolean => Number.isSafeInteger(part) && part >= 0;

export function encodeKey(key: Key): string {
  let encoded = '';
  for (const part of key) {
    if (typeof part === 'string') {
      encoded += `${encodeStart(part)}\0`;
      continue;
    }
    if (!isKeyNumber(part)) throw new RangeError(`${part} cannot be part of a key`);
    const digits = part.toString(36);
    encoded += String.fromCharCode(BEFORE_DIGIT_COUNTS + digits.length) + digits;
  }
  return encoded;
}

/** What a cell goes by in memory. A key of one part is that part, which a map finds without building a string. */
export type CellName = string | number;

const LAST_DIGIT_COUNT = BEFORE_DIGIT_COUNTS + Number.MAX_SAFE_INTEGER.toString(36).length;

/** Whether a part cannot be mistaken for an encoded key. */
function namesItself(part: KeyPart): boolean {
  if (typeof part === 'number') return isKeyNumber(part);
  if (part === '' || part[0] === STRING_TAG) return false;
  const first = part.charCodeAt(0);
  return first <= BEFORE_DIGIT_COUNTS || first > LAST_DIGIT_COUNT;
}

export const nameOf = (key: Key): CellName =>
  key.length === 1 && namesItself(key[0] as KeyPart) ? (key[0] as KeyPart) : encodeKey(key);

export const encodeName = (name: CellName): string => (namesItself(name) ? encodeKey([name]) : (name as string));

export function decodeKey(encoded: string): KeyPart[] {
  const key: KeyPart[] = [];
  for (let at = 0; at < encoded.length; ) {
    if (encoded[at] === STRING_TAG) {
      const end = encoded.indexOf('\0', at);
      const text = encoded.slice(at + 1, end);
      key.push(text.includes('\x01') ? text.replaceAll('\x01\x01', '\0').replaceAll('\x01\x02', '\x01') : text);
      at = end + 1;
    } else {
      const end = at + 1 + encoded.charCodeAt(at) - BEFORE_DIGIT_COUNTS;
      key.push(Number.parseInt(encoded.slice(at + 1, end), 36));
      at = end;
    }
  }
  return key;
}
