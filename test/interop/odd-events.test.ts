import { beforeAll, expect, test } from 'vitest';
import { expectedOutcomes, outcomesAt } from '../support/odd-events.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { startSynapse } from '../support/synapse.js';

let peer, synapse, sam;

beforeAll(async () => {
  [peer, synapse] = await Promise.all([ScriptedPeer.start(), startSynapse()]);
  sam = await synapse.register();
});

// test/federation/odd-events.test.ts holds Engram to the same table.
test.each(['1', '5', '9', '12'])('Synapse makes of odd events in version %s what the table says', async (version) => {
  expect(await outcomesAt(peer, version, synapse, sam)).toEqual(expectedOutcomes(version));
});
