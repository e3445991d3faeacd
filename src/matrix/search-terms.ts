/** Scripts that put no spaces between words, or that join particles to them. */
const UNSPACED = ['Han', 'Hiragana', 'Katakana', 'Hangul', 'Thai', 'Lao', 'Khmer', 'Myanmar']
  .map((script) => `\\p{sc=${script}}`)
  .join('')
  .concat('ー');
const RUNS = new RegExp(`([${UNSPACED}]+)|(?:(?![${UNSPACED}])[\\p{L}\\p{N}\\p{M}])+`, 'gu');
const ACCENTS = /[\u0300-\u036f]/g;
const UNACCENTED: Record<string, string> = { ß: 'ss', æ: 'ae', œ: 'oe', ø: 'o', đ: 'd', ł: 'l', ı: 'i', ς: 'σ' };
const MAX_TERM_LENGTH = 32;

function fold(text: string): string {
  const plain = text.normalize('NFKD').toLowerCase().replace(ACCENTS, '').normalize('NFC');
  return plain.replace(/[ßæœøđłıς]/g, (letter) => UNACCENTED[letter] ?? letter);
}

function termsOf(text: string, withSingles: boolean): string[] {
  if (/^[\t-~]*$/.test(text)) {
    return (text.toLowerCase().match(/[a-z0-9]+/g) ?? []).map((word) => word.slice(0, MAX_TERM_LENGTH));
  }
  return [...fold(text).matchAll(RUNS)].flatMap(([run, unspaced]) => {
    const characters = Array.from(run);
    if (!unspaced) return characters.slice(0, MAX_TERM_LENGTH).join('');
    const pairs = characters.slice(1).map((character, index) => characters[index] + character);
    return withSingles || pairs.length === 0 ? [...characters, ...pairs] : pairs;
  });
}

/** What a text is found by: its words without case or accents, and in unspaced scripts each character and each pair. */
export const indexTerms = (text: string): string[] => termsOf(text, true);

/** The terms that a text must all have to match a query. */
export const queryTerms = (query: string): string[] => [...new Set(termsOf(query, false))];
