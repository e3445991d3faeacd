import { beforeAll, expect, test } from 'vitest';
import { verifyDeeply } from '../support/deep-verification.js';
import { startFederatedServer } from '../support/federation.js';
import { OldNetwork } from '../support/old-rooms/network.js';
import { historyOf, stateIdsOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';

const SEED = Number(process.env.ENGRAM_TEST_SEED ?? 1);

let network, server, alice;

beforeAll(async () => {
  network = await OldNetwork.start();
  server = await startFederatedServer({ federation: { trusted_key_servers: [network.notary.name] } });
  alice = await server.register();
});

// The comparison with Synapse has every version.
test.each(['1', '2', '5', '9', '12'])(
  'an old room of version %s is joined, followed and read back',
  async (version) => {
    const room = await network.room(`${SEED} ${version}`, { version, steps: 40 });
    const past = [...room.graph.events.values()];
    await alice.join(room.roomId, network.resident.name);
    const agrees = () =>
      eventually(async () => expect(await stateIdsOf(alice, room.roomId)).toEqual(await room.stateIds()), 10_000);
    await agrees();
    await network.live(room, [server], 15);
    await agrees();
    await network.live(room, [server], Number(version) % 4 === 0 ? 110 : 25, { isOutage: true });
    await agrees();

    const shown = new Set((await historyOf(alice, room.roomId)).map(({ event_id }) => event_id));
    const wrong = past.filter(({ eventId, verifiable, rejected }) => shown.has(eventId) !== (verifiable && !rejected));
    expect(wrong.map(({ pdu }) => pdu)).toEqual([]);
  },
);

test('the log passes deep verification, and the views are the same after a replay', async () => {
  expect((await verifyDeeply(server)).undecidable).toBe(0);
  await server.expectReplayToMatch();
});
