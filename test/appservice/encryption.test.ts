import { beforeAll, describe, expect, test } from 'vitest';
import { createAccount } from '../../src/ingest/deciders/accounts.js';
import { inboxSummaries } from '../../src/projections/views/to-device.js';
import { join } from '../../src/services/rooms/actions.js';
import { claim, ENCRYPTION, keyUpload, sendToDevice } from '../encryption/keys.js';
import { startRecordingBridge, writeRegistration } from '../support/bridge.js';
import { startFederatedServer } from '../support/federation.js';
import { keepWarnings } from '../support/logged.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

let server, bridge, syncing, plain, bot, ghost, alice, lobby;
beforeAll(async () => {
  const users = [
    { regex: '@_hook_.*', exclusive: true },
    { regex: '@shared.*', exclusive: false },
  ];
  bridge = await startRecordingBridge('hook', { namespaces: { users } });
  syncing = await startRecordingBridge('syncing', { 'org.matrix.msc3202': false });
  plain = await startRecordingBridge('plain', { 'org.matrix.msc3202': false, receive_ephemeral: false });
  server = await startFederatedServer({ app_services: [bridge.file, syncing.file, plain.file] });
  [bot, ghost] = [await bridge.puppet(server, 'hook'), await bridge.puppet(server, '_hook_ghost')];
  alice = await server.register('alice');
  lobby = await bot.createRoom();
});

/** Everything before this has reached the bridge. */
const settle = async () => bridge.hears(await bot.send(lobby, 'marker'));
const notesFor = ({ userId }, from = bridge) =>
  from.toDevice().flatMap(({ to_user_id, content }) => (to_user_id === userId ? [content] : []));
const waitingFor = async (client) => (await client.sync()).to_device?.events ?? [];

describe('to-device messages', () => {
  test('name their device, come only to their own bridge, and are then acknowledged', async () => {
    await sendToDevice(alice, alice, { text: 'private' });
    await sendToDevice(alice, { userId: ghost.userId, deviceId: '*' }, { text: 'Привет 👋' });
    await settle();
    expect(bridge.toDevice()).toEqual([
      {
        type: 'org.example.test',
        sender: alice.userId,
        content: { text: 'Привет 👋' },
        to_user_id: ghost.userId,
        to_device_id: 'BRIDGE',
      },
    ]);
    await eventually(async () => !(await server.node.views.get(inboxSummaries, [ghost.userId, 'BRIDGE'])));
  });

  test('stay for a device that may sync', async () => {
    const person = await server.register('shared1');
    const [syncer, old] = [await syncing.puppet(server, 'syncing'), await plain.puppet(server, 'plain')];
    for (const device of [person, syncer, old]) await sendToDevice(alice, device, { n: 1 });
    await settle();
    for (const [one, user] of [
      [syncing, syncer],
      [plain, old],
    ])
      await one.hears(await user.send(await user.createRoom(), 'marker'));
    expect([notesFor(person), notesFor(syncer, syncing)]).toEqual([[{ n: 1 }], [{ n: 1 }]]);
    for (const device of [person, syncer, old]) expect(await waitingFor(device)).toHaveLength(1);
    expect([...new Set([...plain.transactions.values()].flatMap(Object.keys))]).toEqual(['events']);
    expect([...syncing.transactions.values()].flatMap(Object.keys).join()).not.toContain('msc3202');
  });

  test('come once, in order and ahead of later events, through an outage, lost answers and restarts', async () => {
    const target = await bridge.puppet(server, '_hook_target');
    await alice.join(lobby);
    await settle();
    bridge.transactions.clear();
    const eventIds = [];
    for (const [round, mode] of ['down', 'lose', 'down'].entries()) {
      bridge.mode = mode;
      const { tries } = bridge;
      for (let n = 0; n < 60; n++) await sendToDevice(alice, target, { n: round * 60 + n });
      eventIds.push(await alice.send(lobby, 'needs the keys before it'));
      await eventually(() => bridge.tries > tries);
      await server.restart({ deleteViews: round === 1 });
    }
    bridge.mode = 'up';
    await settle();
    expect(notesFor(target).map(({ n }) => n)).toEqual([...Array(180).keys()]);
    const order = [...bridge.transactions.values()].flatMap((body) => [
      ...body['de.sorunome.msc2409.to_device'].map(({ content }) => content.n),
      ...body.events.map(({ event_id }) => event_id),
    ]);
    for (const [round, id] of eventIds.entries())
      expect(order.indexOf(id)).toBeGreaterThan(order.indexOf(round * 60 + 59));
  });
});

test('key counts follow each claim, down to the fallback key', async () => {
  await ghost.post('/keys/upload', keyUpload(ghost, 2));
  for (const [left, fallbacks] of [
    [1, ['signed_curve25519']],
    [0, ['signed_curve25519']],
    [0, []],
  ]) {
    await claim(alice, ghost);
    await settle();
    expect(bridge.latest('device_one_time_keys_count', ghost)).toEqual({ signed_curve25519: left });
    expect(bridge.latest('device_unused_fallback_key_types', ghost)).toEqual(fallbacks);
  }
  expect(bridge.latest('device_one_time_keys_count', bot)).toEqual({ signed_curve25519: 0 });
  expect(bridge.latest('device_one_time_keys_count', alice)).toBeUndefined();
});

describe('device lists', () => {
  async function after(action) {
    await settle();
    bridge.transactions.clear();
    await action();
    await settle();
    return Object.fromEntries(['changed', 'left'].map((list) => [list, [...new Set(bridge.listed(list))].sort()]));
  }
  const rekey = (user) => user.post('/keys/upload', keyUpload(user));
  const NOTHING = { changed: [], left: [] };

  test('name those who share a room with the bridge, from when they do until they do not', async () => {
    const [bob, carol] = [await server.register('bob'), await server.register('carol')];
    const [first, second] = [await bob.createRoom({ initial_state: [ENCRYPTION] }), await bob.createRoom()];
    expect(await after(() => rekey(bob))).toEqual(NOTHING);
    expect(await after(() => ghost.join(first))).toEqual({ changed: [ghost.userId, bob.userId], left: [] });
    expect(await after(() => carol.join(first))).toEqual({ changed: [carol.userId], left: [] });
    expect(await after(() => rekey(carol))).toEqual({ changed: [carol.userId], left: [] });
    expect(bridge.latest('device_one_time_keys_count', ghost)).toBeDefined();
    expect(await after(() => carol.leave(first))).toEqual({ changed: [], left: [carol.userId] });
    expect(await after(() => rekey(carol))).toEqual(NOTHING);

    expect(await after(() => ghost.join(second))).toEqual(NOTHING);
    const encrypt = () => bob.setState(second, ENCRYPTION.type, ENCRYPTION.content);
    expect(await after(encrypt)).toEqual({ changed: [ghost.userId, bob.userId], left: [] });
    expect(await after(() => ghost.leave(first))).toEqual(NOTHING);
    expect(await after(() => ghost.leave(second))).toEqual({ changed: [], left: [bob.userId] });
  });

  test("take in another server's users and messages", async () => {
    const remote = await (await startFederatedServer()).register();
    await remote.join(await bot.createRoom(), server.name);
    await rekey(remote);
    await sendToDevice(remote, bot, { from: 'afar' });
    await eventually(() => bridge.listed('changed').includes(remote.userId) && notesFor(bot).length > 0);
    expect(notesFor(bot)).toEqual([{ from: 'afar' }]);
  });

  test('of a large room come in several transactions', async () => {
    const room = await alice.createRoom({ initial_state: [ENCRYPTION] });
    const crowd = Array.from({ length: 1100 }, (_, n) => `@crowd${n}:${server.name}`);
    await Promise.all(crowd.map((userId) => server.node.submit(createAccount, { userId })));
    await Promise.all(crowd.map((userId) => join(server.node, { room, userId })));
    expect((await after(() => bot.join(room))).changed).toEqual([...crowd, alice.userId, bot.userId].sort());
    expect(Math.max(...bridge.all('org.matrix.msc3202.device_lists').map(({ changed }) => changed.length))).toBe(1000);
  });
});

test('a registration is warned of each thing that it asks for in vain', async () => {
  const asking = {
    ip_range_whitelist: ['10.0.0.0/8'],
    rate_limited: true,
    'org.matrix.msc3983': true,
    receive_ephemeral: false,
  };
  const content = { rate_limited: false, push_ephemeral: true, ip_range_whitelist: [] };
  const files = [
    await writeRegistration('asking', { url: null, ...asking }),
    await writeRegistration('quoted', { url: null, 'org.matrix.msc3202': 'true' }),
    await writeRegistration('content', { url: null, ...content }),
  ];
  const { logger, warnings } = keepWarnings();
  await TestServer.start({ app_services: files.map(({ file }) => file) }, { logger });
  expect(warnings.map(({ appService, msg }) => `${appService} ${msg.split('"')[1]}`)).toEqual([
    'asking ip_range_whitelist',
    'asking rate_limited',
    'asking org.matrix.msc3983',
    'asking org.matrix.msc3202',
    'quoted org.matrix.msc3202',
  ]);
});
