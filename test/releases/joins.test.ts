import { beforeAll, expect, test } from 'vitest';
import { configFile } from '../audit/operator.js';
import { folderWithKey, newKey, sharedFolderUrl } from '../cluster/nodes.js';
import { stateOnPeer, stateSeenBy, withholdMembers } from '../federation/partial-rooms.js';
import { Client, enc } from '../support/client.js';
import { federatedConfig } from '../support/federation.js';
import { BINARY, engram, serveWith } from '../support/process.js';
import { binaryIn, builtRelease } from '../support/releases.js';
import { eventually, freePort, scratchFolder } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom } from '../support/scripted-room.js';

const binaries = { today: BINARY };
beforeAll(async () => {
  binaries.first = binaryIn(await builtRelease());
}, 600_000);

const register = ({ listeners }) => Client.register(`http://${listeners[0].bind}`);

test('a room that the first release joined with holes mends itself', async () => {
  const [peer, away] = await Promise.all([ScriptedPeer.start(), ScriptedPeer.start()]);
  const config = await federatedConfig({ data_dir: scratchFolder(), registration: 'open' });
  const file = configFile(config);
  const room = new ScriptedRoom(peer);
  const asIvan = { sender: away.userId('ivan'), key: away.key };
  room.member(asIvan.sender, 'join', asIvan);

  const first = await serveWith(binaries.first, file);
  const alice = await register(config);
  away.route('GET', '/_matrix/key/v2/server', () => reply(503));
  await alice.join(room.roomId, peer.name);
  away.route('GET', '/_matrix/key/v2/server', () => away.keyResponse());
  const unheard = room.say('unheard', asIvan);
  await room.push(config.server_name, unheard);
  const statusOf = async ({ eventId }) =>
    (await alice.request('GET', `/rooms/${enc(room.roomId)}/event/${enc(eventId)}`)).status;
  expect(await statusOf(unheard)).toBe(404);
  await first.stop();

  const today = await serveWith(binaries.today, file);
  const next = room.say('anybody?', asIvan);
  await room.push(config.server_name, next);
  await eventually(async () => expect([await statusOf(unheard), await statusOf(next)]).toEqual([200, 200]));
  expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room));
  await today.stop();
  expect(await engram('log', 'verify', '--deep', '--config', file)).toMatchObject({ code: 0 });
});

test.each([
  ['first', 'today'],
  ['today', 'first'],
])('with a writer of the %s release and a node of %s, a join brings the whole state', async (leading, following) => {
  const [peer, key] = [await ScriptedPeer.start(), newKey()];
  const shared = await federatedConfig({ log: sharedFolderUrl(), registration: 'open' });
  const configs = {
    [leading]: { ...shared, data_dir: folderWithKey(key) },
    [following]: { ...shared, data_dir: folderWithKey(key), listeners: [{ bind: `127.0.0.1:${await freePort()}` }] },
  };
  await serveWith(binaries[leading], configFile(configs[leading]), '--role', 'writer,api,sender');
  const follower = await serveWith(binaries[following], configFile(configs[following]), '--role', 'api');
  await eventually(() => follower.stderr.includes('Linked to the writer'));

  const room = new ScriptedRoom(peer);
  const held = withholdMembers(room);
  const alice = await register(configs.today);
  await alice.join(room.roomId, peer.name);
  expect([await stateSeenBy(alice, room), held.asked]).toEqual([stateOnPeer(room), 0]);
});
