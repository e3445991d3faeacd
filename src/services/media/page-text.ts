import { isUtf8 } from 'node:buffer';
// Node 20's own decoder takes windows-1252 for Latin-1, and lacks others of a browser's encodings.
import { legacyHookDecode, normalizeEncoding } from '@exodus/bytes/encoding.js';
import { Parser } from 'htmlparser2';

const HEAD_BYTES = 64 * 1024;
/** A page that was cut short may end within a character. */
const MAX_CHARACTER_BYTES = 4;

const encodingNamed = (label: string | undefined): string | undefined =>
  (label && normalizeEncoding(label)) || undefined;

const charsetIn = (contentType: string): string | undefined =>
  encodingNamed(/charset\s*=\s*["']?([^\s;"']+)/i.exec(contentType)?.[1]);

function declaredEncoding(bytes: Buffer): string | undefined {
  const head = bytes.toString('latin1', 0, HEAD_BYTES);
  let found: string | undefined;
  new Parser({
    onopentag(tag, { charset, content = '', 'http-equiv': header }) {
      if (tag !== 'meta') return;
      found ??= encodingNamed(charset) ?? (header?.toLowerCase() === 'content-type' ? charsetIn(content) : undefined);
    },
  }).end(head);
  found ??= encodingNamed(/^<\?xml[^>]{0,100}encoding\s*=\s*["']([^"']+)/.exec(head)?.[1]);
  // A declaration that could be read as ASCII is not in UTF-16.
  if (found?.startsWith('utf-16')) return 'utf-8';
  return found === 'x-user-defined' ? 'windows-1252' : found;
}

function guessedEncoding(bytes: Buffer): string {
  const isWhole = (cut: number): boolean =>
    (cut === 0 || (bytes.at(-cut) ?? 0) >= 0xc2) && isUtf8(bytes.subarray(0, bytes.length - cut));
  return Array.from({ length: MAX_CHARACTER_BYTES }, (_, cut) => cut).some(isWhole) ? 'utf-8' : 'windows-1252';
}

/** As a browser decides: by a byte order mark, the header, the page's own declaration, and last by its bytes. */
export const decodePage = (bytes: Buffer, contentType: string): string =>
  legacyHookDecode(bytes, charsetIn(contentType) ?? declaredEncoding(bytes) ?? guessedEncoding(bytes));
