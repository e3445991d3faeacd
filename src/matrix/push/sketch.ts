import { asArray, asObject, type JsonObject } from '../json.js';
import { hasWildcard } from './text.js';

// A sketch has one character for each word of a message, for each pair of characters beyond ASCII, and for each
// mention. A phrase can be in the message only if its own sketch is in the message's, so most messages are judged
// without being read.

const FIRST_CHARACTER = 0x100;
const CHARACTERS = 0x700;
const MAX_CHARACTERS = 200;
const AT_SIGN = 0x40;
/** Stands for all text beyond ASCII, which has no word boundaries. */
const BEYOND_ASCII = '~';
/** The sketch of a message with too many words to list. */
const EVERYTHING = '*';

const isWordCode = (code: number): boolean =>
  (code >= 0x61 && code <= 0x7a) || (code >= 0x30 && code <= 0x39) || code === 0x5f;

function characterFor(text: string, start = 0, end = text.length): string {
  let hash = 0x811c9dc5;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return String.fromCharCode(FIRST_CHARACTER + ((hash >>> 8) % CHARACTERS));
}

export function sketchOfPhrase(phrase: string): string {
  const text = phrase.toLowerCase();
  const found = new Set<string>();
  for (let at = 0, start = 0; at <= text.length && found.size <= MAX_CHARACTERS; at++) {
    const code = at < text.length ? text.charCodeAt(at) : 0;
    if (isWordCode(code)) continue;
    if (code > 0x7f) found.add(BEYOND_ASCII);
    if (code > 0x7f && text.charCodeAt(at - 1) > 0x7f) found.add(characterFor(text, at - 1, at + 1));
    if (start < at) {
      found.add(characterFor(text, start, at));
      if (start > 0 && text.charCodeAt(start - 1) === AT_SIGN) found.add(characterFor(text, start - 1, at));
    }
    start = at + 1;
  }
  return [...found].join('');
}

export const sketchOfPattern = (pattern: string): string => (hasWildcard(pattern) ? '' : sketchOfPhrase(pattern));

/** Of a user ID in `m.mentions`. */
export const sketchOfMention = (userId: string): string => characterFor(userId);
export const ROOM_MENTION_SKETCH = '@';

/** Empty for content with no text and no mentions. */
export function sketchOfContent(content: JsonObject): string {
  let sketch = typeof content.body === 'string' ? sketchOfPhrase(content.body) || ' ' : '';
  const mentions = asObject(content['m.mentions']);
  if (mentions?.room === true) sketch += ROOM_MENTION_SKETCH;
  for (const userId of asArray(mentions?.user_ids)) if (typeof userId === 'string') sketch += sketchOfMention(userId);
  return sketch.length > MAX_CHARACTERS ? EVERYTHING : sketch;
}

export function mayContain(content: string, phrase: string): boolean {
  if (content === EVERYTHING) return true;
  for (const character of phrase) if (!content.includes(character)) return false;
  return content !== '';
}
