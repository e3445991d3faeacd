import { expect, test, vi } from 'vitest';
import { TestServer } from '../support/server.js';
import { folderWithKey, newKey, sharedFolderUrl } from './nodes.js';

test.each([[['api']], [[]]])('a node with the roles %j is not ready while it cannot follow the log', async (roles) => {
  const [log, key] = [sharedFolderUrl(), newKey()];
  const start = (roles) => TestServer.start({ log, data_dir: folderWithKey(key), log_level: 'silent' }, { roles });
  const [writer, follower] = [await start(['writer', 'api']), await start(roles)];
  const readiness = () => follower.anonymous().request('GET', '/_engram/ready');
  const notReady = (reason) => ({ status: 503, body: { ready: false, reason: expect.stringMatching(reason) } });

  const held = [];
  const offer = vi.spyOn(follower.node.views, 'offer').mockImplementation((commits) => held.push(...commits));
  await writer.registerAdmin();
  expect(await readiness()).toMatchObject(notReady(/followed the log to position \d+ of \d+/));
  offer.mockRestore();
  follower.node.views.offer(held);
  await writer.stop();
  await expect.poll(async () => (await readiness()).status, { timeout: 30_000 }).toBe(200);

  vi.spyOn(follower.node.log, 'tip').mockRejectedValue(new Error('The engine is away'));
  expect(await readiness()).toMatchObject(notReady('The engine is away'));
});
