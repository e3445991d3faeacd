import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { forkedRoom, resolveWhole } from '../support/forked-rooms.js';
import { synapsePython } from '../support/synapse.js';

const SEEDS = Number(process.env.ENGRAM_TEST_FORKS ?? 200);
const script = fileURLToPath(new URL('./resolve-with-synapse.py', import.meta.url));

test.each(['1', '2', '6', '10', '11', '12'])(
  'random forked rooms of version %s resolve as they do in Synapse',
  async (versionId) => {
    const [rooms, ours] = [[], []];
    for (let seed = 0; seed < SEEDS; seed++) {
      const { version, roomId, states, events } = await forkedRoom(versionId, seed);
      const pdus = [...events.values()].map(({ pdu }) => pdu);
      rooms.push({ version: versionId, roomId, pdus, states: states.map((state) => [...state.values()]) });
      ours.push([...(await resolveWhole(version, states, events)).values()].sort());
    }
    const theirs = JSON.parse(
      execFileSync(await synapsePython(), [script], { input: JSON.stringify(rooms), maxBuffer: 2 ** 28 }).toString(),
    );
    for (const [seed, state] of ours.entries()) expect(state, `seed ${seed}`).toEqual(theirs[seed]);
  },
);
