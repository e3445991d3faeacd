import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EventFilter, SyncFilter } from '../../src/matrix/filter.js';
import { memberSlot, stateSlot } from '../../src/matrix/state-slot.js';
import { entriesButMembers, isMemberSlot, memberPages } from '../../src/projections/read/state-entries.js';
import { ChangeJournal } from '../../src/services/sync/live/change-journal.js';
import { StateTree } from '../../src/statetree/state-tree.js';

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });

test('in a type filter only the star is special', () => {
  fc.assert(
    fc.property(textOf('a', 'b', '?', '*'), textOf('a', 'b', '?'), (pattern, type) => {
      const matches = new RegExp(`^${pattern.replaceAll('?', '\\?').replaceAll('*', '.*')}$`).test(type);
      expect(new EventFilter({ types: [pattern] }).allows({ type })).toBe(matches);
      expect(new EventFilter({ not_types: [pattern] }).allows({ type })).toBe(!matches);
    }),
    { numRuns: 2000 },
  );
});

test('event fields take escaped dots, overlap, and leave the event as it was', () => {
  const event = Object.freeze({ type: 't', content: Object.freeze({ 'm.x': 1, y: 2 }) });
  const trimmed = (...event_fields) => new SyncFilter({ event_fields }).trim([event])[0];
  expect(trimmed('content.m\\.x', 'absent.z', 'constructor')).toEqual({ content: { 'm.x': 1 } });
  expect(trimmed('content', 'content.y')).toEqual({ content: event.content });
});

test('a journal names exactly what changed after a mark', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(40), { maxLength: 300, size: 'max' }), fc.nat(300), (items, since) => {
      const journal = new ChangeJournal();
      for (const [mark, item] of items.entries()) journal.note(item, mark);
      expect(journal.changed((mark) => mark >= since)).toEqual(new Set(items.slice(since)));
    }),
  );
});

test('a state splits into its members and the rest', async () => {
  await fc.assert(
    fc.asyncProperty(fc.nat(700), fc.array(fc.string({ maxLength: 20 }), { maxLength: 60 }), async (count, types) => {
      const keys = [
        ...Array.from({ length: count }, (_, index) => memberSlot(`@${index}:x`)),
        ...types.map((type) => stateSlot(type)),
      ];
      const { root, nodes } = await new StateTree(async () => undefined, count).update(
        '',
        keys.map((key) => [key, key]),
      );
      const tree = new StateTree(async (hash) => nodes.get(hash), count);
      const all = await tree.entries(root);
      expect(await entriesButMembers(tree, root)).toEqual(all.filter(([key]) => !isMemberSlot(key)));
      const found = [];
      for await (const page of memberPages(tree, root)) found.push(...page);
      expect(found).toEqual(all.map(([key]) => key).filter(isMemberSlot));
    }),
    { numRuns: 40 },
  );
});
