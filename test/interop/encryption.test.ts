import { beforeAll, test } from 'vitest';
import { talkAndRecover } from '../encryption/sdk-scenario.js';
import { startFederatedServer } from '../support/federation.js';
import { startSynapse } from '../support/synapse.js';

let engram;
let synapse;
beforeAll(async () => {
  [engram, synapse] = [await startFederatedServer(), await startSynapse()];
});

test('a user of Synapse talks in private with one of Engram, and follows them to a new device', async () => {
  await talkAndRecover(await engram.register(), await synapse.register());
});

test('a user of Engram talks in private with one of Synapse, and follows them to a new device', async () => {
  await talkAndRecover(await synapse.register(), await engram.register());
});
