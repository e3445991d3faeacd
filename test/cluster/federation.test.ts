import { expect, test } from 'vitest';
import { authority } from '../support/certificates.js';
import { federatedConfig, fixedDns, startFederatedServer } from '../support/federation.js';
import { eventually, freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { folderWithKey, newKey, sharedFolderUrl } from './nodes.js';

const bodiesSeenBy = async (client, roomId) =>
  (await client.sync({ filter: { room: { timeline: { types: ['m.room.message'] } } } })).rooms.join[
    roomId
  ].timeline.events.map(({ content }) => content.body);

test('a server whose writer, API and senders are separate nodes federates, also after its sender is replaced', async () => {
  const [config, key] = [await federatedConfig({ log: sharedFolderUrl() }), newKey()];
  const start = (role, listeners) =>
    TestServer.start({ ...config, data_dir: folderWithKey(key), listeners }, { roles: [role], services: [fixedDns()] });
  const inside = async (more = {}) => [{ bind: `127.0.0.1:${await freePort()}`, ...more }];
  const { cert, key: tlsKey } = authority.issueFiles();
  await start('writer', await inside({ tls: { cert, key: tlsKey } }));
  const api = await start('api', config.listeners);
  const sender = await start('sender', await inside());
  const peer = await startFederatedServer();

  const [alice, bob] = [await api.register(), await peer.register()];
  const [ours, theirs] = [await alice.createRoom(), await bob.createRoom()];
  await bob.join(ours, api.name);
  await alice.join(theirs, peer.name);
  await bob.send(theirs, 'in');
  await eventually(async () => expect(await bodiesSeenBy(alice, theirs)).toEqual(['in']));
  await alice.send(ours, 'out');
  await eventually(async () => expect(await bodiesSeenBy(bob, ours)).toEqual(['out']));

  await sender.stop();
  await alice.send(ours, 'with no sender');
  await start('sender', await inside());
  await eventually(async () => expect(await bodiesSeenBy(bob, ours)).toEqual(['out', 'with no sender']));
  await api.expectReplayToMatch();
});
