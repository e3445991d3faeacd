import { beforeAll, expect, test, vi } from 'vitest';
import { writeFailure } from '../../src/ingest/journal.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { claim, crossSigningSet, oneTimeKeys, queryKeys, sendToDevice, uploadIdentity } from './keys.js';

let here;
let there;
let peer;
beforeAll(async () => {
  [here, there, peer] = [await startFederatedServer(), await startFederatedServer(), await ScriptedPeer.start()];
});

/** Syncs on from where it last stopped, until a user is in one of the device lists. */
async function watcher(client) {
  let since = (await client.sync()).next_batch;
  return (list, { userId }) =>
    eventually(async () => {
      const sync = await client.sync({ since, timeout: 1000 });
      since = sync.next_batch;
      return sync.device_lists?.[list]?.includes(userId) ?? false;
    });
}

test('keys are queried and claimed, and changes to them are announced', async () => {
  const [alice, bob] = [await here.register(), await there.register()];
  const roomId = await alice.createRoom();
  const until = await watcher(alice);
  await bob.join(roomId, here.name);
  await until('changed', bob);
  const { keys } = await uploadIdentity(bob);
  await until('changed', bob);
  const signing = crossSigningSet(bob.userId);
  await bob.post('/keys/device_signing/upload', signing.body);
  await until('changed', bob);
  await eventually(async () => (await queryKeys(alice, bob)).master_keys[bob.userId] ?? false);
  expect(await queryKeys(alice, bob)).toEqual({
    device_keys: { [bob.userId]: { [bob.deviceId]: { ...keys, unsigned: {} } } },
    master_keys: { [bob.userId]: signing.master.key },
    self_signing_keys: { [bob.userId]: signing.self.key },
    user_signing_keys: {},
    failures: {},
  });
  const listed = await peer.ok(there, 'GET', `/_matrix/federation/v1/user/devices/${enc(bob.userId)}`);
  expect(listed).toMatchObject({ devices: [{ device_id: bob.deviceId, keys }], master_key: signing.master.key });
  expect(listed.stream_id).toBeGreaterThan(1);
  await bob.post('/keys/upload', { one_time_keys: oneTimeKeys(1) });
  expect([await claim(alice, bob), await claim(alice, bob)]).toEqual(['signed_curve25519:k0', undefined]);
  await bob.post('/logout');
  await until('changed', bob);
});

test('a remote user who leaves, adds a device and rejoins has fresh keys', async () => {
  const [alice, bob] = [await here.register(), await there.register()];
  const roomId = await alice.createRoom();
  await uploadIdentity(bob);
  await bob.join(roomId, here.name);
  await queryKeys(alice, bob);
  const until = await watcher(alice);
  await bob.leave(roomId);
  await until('left', bob);
  const added = await bob.login();
  await uploadIdentity(added);
  await bob.join(roomId, here.name);
  await until('changed', bob);
  expect((await queryKeys(alice, bob)).device_keys[bob.userId]).toHaveProperty(added.deviceId);
});

test("a join announces the user's devices to a server that shared no room with them, and only then", async () => {
  const [alice, bob] = [await here.register(), await there.register()];
  const announced = [];
  there.node.views.onRecords((records) => {
    for (const { type, body, erasable } of records)
      if (type === 'EduQueued' && body.type === 'm.device_list_update') announced.push(JSON.parse(erasable));
  });
  const about = () => announced.filter(({ user_id }) => user_id === bob.userId);
  await bob.join(await alice.createRoom(), here.name);
  await eventually(() => about().length > 0);
  await bob.join(await alice.createRoom(), here.name);
  await bob.post('/logout');
  await eventually(() => about().some(({ deleted }) => deleted));
  expect(about()).toMatchObject([
    { device_id: bob.deviceId, stream_id: 1, prev_id: [0] },
    { device_id: bob.deviceId, stream_id: 2, prev_id: [1], deleted: true },
  ]);
});

test('devices are followed in a room whose state took several commits to join', async () => {
  const [alice, bob] = [await here.register(), await there.register()];
  const roomId = await bob.createRoom();
  for (let start = 0; start < 520; start += 40)
    await Promise.all(Array.from({ length: 40 }, (_, n) => bob.setState(roomId, 'org.example', {}, `${start + n}`)));
  const until = await watcher(alice);
  await uploadIdentity(alice);
  await until('changed', alice);
  await alice.join(roomId, there.name);
  await until('changed', bob);
  await uploadIdentity(bob);
  await until('changed', bob);
});

test('messages for a server that is down arrive in order after both restart', async () => {
  const [alice, bob] = [await here.register(), await there.register()];
  await there.stop();
  expect((await queryKeys(alice, bob)).failures).toHaveProperty([there.name]);
  for (let n = 0; n < 150; n++) await sendToDevice(alice, bob, { n });
  await here.restart();
  await there.resume();
  const numbers = [];
  let since;
  await eventually(async () => {
    const sync = await bob.sync({ since, timeout: 1000 });
    since = sync.next_batch;
    numbers.push(...(sync.to_device?.events ?? []).map(({ content }) => content.n));
    return numbers.length >= 150;
  });
  expect(numbers).toEqual([...Array(150).keys()]);
});

test("a server's message is taken once, and only in its own users' names", async () => {
  const alice = await here.register();
  const edu = (sender, message_id) => ({
    edu_type: 'm.direct_to_device',
    content: { sender, type: 't', message_id, messages: { [alice.userId]: { '*': { message_id } } } },
  });
  const edus = [edu(peer.userId('a'), '1'), edu(peer.userId('a'), '1'), edu(`@b:${there.name}`, '2'), edu(7, '3')];
  await peer.sendTransaction(here, { edus });
  expect((await alice.sync()).to_device.events).toEqual([
    { sender: peer.userId('a'), type: 't', content: { message_id: '1' } },
  ]);
});

test('a message that meets a full disk is not acknowledged, and arrives when it is sent again', async () => {
  const alice = await here.register();
  const messages = { [alice.userId]: { '*': {} } };
  const content = { sender: peer.userId('a'), type: 't', message_id: 'full', messages };
  const edus = [{ edu_type: 'm.direct_to_device', content }];
  const send = () => peer.request(here, 'PUT', '/_matrix/federation/v1/send/full', { pdus: [], edus });
  await peer.sendTransaction(here, {});
  const full = vi.spyOn(here.node, 'submit').mockRejectedValue(writeFailure({ code: 'ENOSPC' }));
  expect((await send().finally(() => full.mockRestore())).status).toBe(507);
  expect((await send()).status).toBe(200);
  expect((await alice.sync()).to_device.events).toHaveLength(1);
});

test("a server's answer counts only for its own users", async () => {
  const [alice, bob] = [await here.register(), await here.register()];
  const remote = peer.userId('r');
  const device = (user_id, device_id) => ({ user_id, device_id, keys: {} });
  peer.route('POST', '/_matrix/federation/v1/user/keys/query', () => ({
    device_keys: {
      [remote]: { A: device(remote, 'A'), B: device(bob.userId, 'B') },
      [bob.userId]: { C: device(bob.userId, 'C') },
    },
    master_keys: { [bob.userId]: crossSigningSet(bob.userId).master.key, [remote]: 'nonsense' },
  }));
  const answer = await alice.post('/keys/query', { device_keys: { [remote]: [], [bob.userId]: [] } });
  expect(answer.device_keys).toEqual({ [remote]: { A: device(remote, 'A') }, [bob.userId]: {} });
  expect(answer.master_keys).toEqual({});
});

test('the views are the same after a replay', () => here.expectReplayToMatch());
