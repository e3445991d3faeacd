const WORD_CHARACTER = /\w/;
const WILDCARD = /[*?]/;

export const hasWildcard = (pattern: string): boolean => WILDCARD.test(pattern);

const isBoundary = (text: string, at: number): boolean =>
  !WORD_CHARACTER.test(text[at - 1] ?? '') || !WORD_CHARACTER.test(text[at] ?? '');

/** Whether the text has the phrase, in any case, from one word boundary to another. */
export function containsPhrase(phrase: string, text: string): boolean {
  const [wanted, given] = [phrase.toLowerCase(), text.toLowerCase()];
  if (wanted === '') return given === '';
  for (let at = given.indexOf(wanted); at >= 0; at = given.indexOf(wanted, at + 1)) {
    if (isBoundary(given, at) && isBoundary(given, at + wanted.length)) return true;
  }
  return false;
}

const BOUNDARY = '(?:(?<!\\w)|(?!\\w))';
const sourceOf = (part: string): string => part.replace(/[\\^$.+()[\]{}|/]/g, '\\$&').replaceAll('?', '.');

/**
 * Whether a glob matches, in any case, the whole text or a run of its words. The parts between stars are found one
 * after another, each as early as it can be, so nothing is ever tried twice.
 */
export function matchesPattern(pattern: string, text: string, extent: 'whole' | 'words'): boolean {
  if (!hasWildcard(pattern)) {
    return extent === 'words' ? containsPhrase(pattern, text) : pattern.toLowerCase() === text.toLowerCase();
  }
  const [start, end] = extent === 'words' ? [BOUNDARY, BOUNDARY] : ['^', '$'];
  const given = text.toLowerCase();
  const parts = pattern.toLowerCase().split('*');
  let at = 0;
  return parts.every((part, index) => {
    const finder = new RegExp(
      `${index === 0 ? start : ''}${sourceOf(part)}${index === parts.length - 1 ? end : ''}`,
      'gsu',
    );
    finder.lastIndex = at;
    const found = finder.test(given);
    at = finder.lastIndex;
    return found;
  });
}
