import { test } from 'vitest';
import { TestServer } from '../support/server.js';
import { talkAndRecover } from './sdk-scenario.js';

test('matrix-js-sdk clients talk in private, cross-sign, and restore a key backup on a new device', async () => {
  const server = await TestServer.start();
  await talkAndRecover(await server.register(), await server.register());
  await server.expectReplayToMatch();
});
