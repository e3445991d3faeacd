import { domainToUnicode } from 'node:url';
import { MatrixError } from '../matrix/errors.js';

const MAX_ADDRESS_BYTES = 254;
/** Nothing that a header or a list of recipients would read as structure, and nothing unseen. */
const WORD = String.raw`[^\p{C}\p{Z}"(),.:;<>@[\\\]]+`;
const LABEL = String.raw`[\p{L}\p{M}\p{N}_-]+`;
const ADDRESS = new RegExp(`^${WORD}(\\.${WORD})*@${LABEL}(\\.${LABEL})*$`, 'u');

/** JavaScript has no case folding. This gives the same classes, once the dotless i is kept from passing for an i. */
const foldCase = (text: string): string =>
  Array.from(text, (letter) => (letter === 'ı' ? letter : letter.toLowerCase().toUpperCase().toLowerCase())).join('');

/** The one spelling in which an address is stored, compared and written to. Undefined if the text is no address. */
export function canonicalEmail(text: string): string | undefined {
  if (text.length > 2 * MAX_ADDRESS_BYTES) return undefined;
  const typed = text.trim();
  const at = typed.lastIndexOf('@') + 1;
  if (!ADDRESS.test(typed)) return undefined;
  // A domain has rules of its own: straße.de is not strasse.de, and it is xn--strae-oqa.de.
  const address = foldCase(typed.slice(0, at)) + domainToUnicode(typed.slice(at));
  return Buffer.byteLength(address) <= MAX_ADDRESS_BYTES && ADDRESS.test(address) ? address : undefined;
}

export function requireEmail(text: string): string {
  const address = canonicalEmail(text);
  if (address) return address;
  throw new MatrixError(400, 'M_INVALID_PARAM', 'That is not an e-mail address. One looks like name@example.org.');
}
