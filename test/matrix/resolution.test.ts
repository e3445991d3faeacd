import { expect, test } from 'vitest';
import { forkedRoom, resolveWhole } from '../support/forked-rooms.js';
import { seededRandom } from '../support/random.js';

test.each(['1', '10', '12'])(
  'resolution in version %s does not depend on the order of its inputs',
  async (versionId) => {
    let realConflicts = 0;
    for (let seed = 0; seed < 40; seed++) {
      const { version, states, events } = await forkedRoom(versionId, seed);
      const resolved = await resolveWhole(version, states, events);
      const { shuffle } = seededRandom(seed);
      const shuffled = shuffle([...states, states[0]]).map((state) => new Map(shuffle([...state])));
      expect(await resolveWhole(version, shuffled, events), `seed ${seed}`).toEqual(resolved);
      expect(await resolveWhole(version, [resolved, resolved], events)).toEqual(resolved);
      if (states.every((state) => [...resolved].some(([slot, eventId]) => state.get(slot) !== eventId)))
        realConflicts++;
    }
    expect(realConflicts).toBeGreaterThan(20);
  },
);
