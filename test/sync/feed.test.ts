import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Feed } from '../../src/services/sync/live/feed.js';

test('a feed lists its rooms by activity, however many of them have changed since it was last asked', () => {
  const bursts = fc.array(fc.array(fc.nat(39), { maxLength: 40, size: 'max' }));
  fc.assert(
    fc.property(bursts, (changes) => {
      const feed = new Feed('@user:example.org');
      let position = 0;
      for (const burst of changes) {
        for (const roomId of burst.map(String)) {
          const own = { membership: 'join', eventId: '', position: ++position, joinedAt: 0, leftAt: 0 };
          feed.touch(Object.assign(feed.rooms.get(roomId) ?? feed.add(roomId, own), { own }));
        }
        feed.settle({ position, stamp: 0 });
        const expected = [...feed.rooms.values()].sort((a, b) => b.activeAt - a.activeAt);
        expect(feed.byActivity().map(({ roomId }) => roomId)).toEqual(expected.map(({ roomId }) => roomId));
      }
    }),
  );
});
