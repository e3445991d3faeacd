import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nameTerms, shelfOf } from '../../src/projections/views/user-directory.js';

test("a scan for any start of a word reaches the word's shelf", () => {
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.string({ unit: 'grapheme' })), (name) => {
      for (const term of nameTerms(name)) {
        let start = '';
        for (const character of term) {
          start += character;
          expect(shelfOf(term).startsWith(shelfOf(start))).toBe(true);
        }
      }
    }),
  );
});

test('a key shows only the first three characters of a word', () => {
  expect(shelfOf('confidential')).toMatch(/^con.$/);
});
