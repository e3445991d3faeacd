import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChunkedList, EMPTY_LIST } from '../../src/projections/chunked-list.js';
import { Column } from '../../src/store/column.js';
import { Draft } from '../../src/store/draft.js';

const nothingBelow = { get: async () => undefined };

test('a chunked list answers as a plain list does, wherever its chunks end', async () => {
  const steps = fc.array(fc.integer({ min: 1, max: 3 }), { maxLength: 80, size: 'max' });
  const anywhere = fc.integer({ min: -2, max: 170 });
  const property = fc.asyncProperty(
    steps,
    fc.integer({ min: 1, max: 7 }),
    anywhere,
    anywhere,
    async (gaps, size, a, b) => {
      const list = new ChunkedList(new Column('list'), size);
      const draft = new Draft(nothingBelow, new Set([list.column]));
      const plain = [];
      let tail = EMPTY_LIST;
      for (const gap of gaps) {
        plain.push([(plain.at(-1)?.[0] ?? 0) + gap]);
        tail = list.append(draft, 'x', tail, plain.at(-1));
      }
      const through = (position) => plain.filter(([other]) => other <= position);
      expect(await list.countThrough(draft, 'x', tail, a)).toBe(through(a).length);
      expect(await list.slice(draft, 'x', tail, a >> 1, b >> 1)).toEqual(
        plain.slice(Math.max(0, a >> 1), Math.max(0, b >> 1)),
      );
      expect(await list.between(draft, 'x', tail, { after: a, through: b })).toEqual(
        through(b).filter(([at]) => at > a),
      );
      const found = await list.locate(draft, 'x', tail, a);
      expect(found?.entries.findLast(([at]) => at <= a)).toEqual(through(a).at(-1));
    },
  );
  await fc.assert(property, { numRuns: 500 });
});
