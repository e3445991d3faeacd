import { beforeAll, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import {
  bodies,
  LONG,
  members,
  pair,
  receipt,
  SLIDING,
  setData,
  slider,
  slots,
  type,
  untilWaiting,
} from './support.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

const list = (more = {}) => ({ lists: { all: { ranges: [[0, 9]], timeline_limit: 1, required_state: [], ...more } } });
const on = (...names) => ({ extensions: Object.fromEntries(names.map((name) => [name, { enabled: true }])) });

test('the window holds the most recently active rooms, and a room that comes back brings what it missed', async () => {
  const alice = await server.register();
  const rooms = [];
  for (const name of ['a', 'b', 'c']) rooms.push(await alice.createRoom({ name }));
  const next = slider(alice, list({ ranges: [[0, 0]], timeline_limit: 5 }));
  const first = await next();
  expect(first.lists).toEqual({ all: { count: 3 } });
  expect(first.rooms).toEqual({ [rooms[2]]: expect.objectContaining({ name: 'c', initial: true, joined_count: 1 }) });

  await alice.send(rooms[2], 'missed');
  await alice.send(rooms[0], 'bump');
  expect(Object.keys((await next()).rooms)).toEqual([rooms[0]]);
  expect((await next()).rooms).toEqual({});

  const waiting = next({}, LONG);
  await untilWaiting(server, alice.userId);
  await alice.send(rooms[2], 'live');
  const back = (await waiting).rooms[rooms[2]];
  expect([bodies(back.timeline), back.num_live, back.limited, back.initial]).toEqual([
    ['missed', 'live'],
    1,
    false,
    undefined,
  ]);
  expect(back.bump_stamp).toBeGreaterThan(first.rooms[rooms[2]].bump_stamp);
  expect(Object.keys((await next(list({ ranges: [[0, 2]], timeline_limit: 5 }))).rooms)).toEqual([rooms[1]]);
});

test('required state takes wildcards, the user and lazy members, and follows changes', async () => {
  const { alice, bob, room } = await pair(server, { topic: 'Old' });
  const carol = await server.register();
  await carol.join(room);
  await alice.send(room, 'hello');
  const stateFor = async (...required_state) =>
    (await slider(bob, list({ required_state }))()).rooms[room].required_state;
  expect(members(await stateFor(['m.room.member', '$ME']))).toEqual([bob.userId]);
  expect(members(await stateFor(['m.room.member', '$LAZY']))).toEqual([alice.userId]);
  expect(members(await stateFor(['m.room.member', '*']))).toHaveLength(3);
  expect(slots(await stateFor(['*', carol.userId]))).toEqual([`m.room.member ${carol.userId}`]);
  expect(await stateFor(['*', '*'])).toHaveLength((await bob.get(`/rooms/${enc(room)}/state`)).length);

  const next = slider(bob, list({ required_state: [['m.room.topic', '']] }));
  expect((await next()).rooms[room].heroes.map(({ user_id }) => user_id)).toEqual([alice.userId, carol.userId]);
  await alice.setState(room, 'm.room.topic', { topic: 'New' });
  await alice.setState(room, 'm.room.name', { name: 'Named' });
  expect((await next()).rooms[room]).toMatchObject({
    name: 'Named',
    limited: true,
    required_state: [{ content: { topic: 'New' } }],
  });
});

test('a larger timeline or wider state is answered at once', async () => {
  const { alice, bob, room } = await pair(server);
  for (const text of ['a', 'b', 'c']) await alice.send(room, text);
  const next = slider(bob, list());
  await next();
  const subscribe = async (subscription) =>
    (await next({ room_subscriptions: { [room]: subscription } }, 300_000)).rooms[room];
  const expanded = await subscribe({ timeline_limit: 3, required_state: [] });
  expect([expanded.unstable_expanded_timeline, bodies(expanded.timeline)]).toEqual([true, ['a', 'b', 'c']]);
  const widened = await subscribe({ timeline_limit: 3, required_state: [['m.room.create', '']] });
  expect([slots(widened.required_state), widened.timeline]).toEqual([['m.room.create'], undefined]);
});

test('lists filter on what rooms are', async () => {
  const [alice, bob] = await Promise.all([server.register(), server.register()]);
  const encryption = { algorithm: 'm.megolm.v1.aes-sha2' };
  const space = await alice.createRoom({ creation_content: { type: 'm.space' } });
  const direct = await alice.createRoom();
  const invite = await bob.createRoom({
    invite: [alice.userId],
    initial_state: [{ type: 'm.room.encryption', content: encryption }],
  });
  await setData(alice, 'm.direct', { [bob.userId]: [direct] });
  await setData(alice, 'm.tag', { tags: { 'm.favourite': {} } }, space);
  await alice.setState(space, 'm.space.child', { via: [server.name] }, direct);
  const roomsFor = async (filters) => Object.keys((await slider(alice, list({ filters }))()).rooms).sort();
  expect(await roomsFor({ room_types: ['m.space'] })).toEqual([space]);
  expect(await roomsFor({ not_room_types: ['m.space'], is_invite: null })).toEqual([direct, invite].sort());
  expect(await roomsFor({ is_dm: true })).toEqual([direct]);
  expect(await roomsFor({ is_invite: true })).toEqual([invite]);
  expect(await roomsFor({ spaces: [space] })).toEqual([direct]);
  expect(await roomsFor({ tags: ['m.favourite'] })).toEqual([space]);
  expect(await roomsFor({ is_encrypted: true })).toEqual([invite]);
  await alice.setState(direct, 'm.room.encryption', encryption);
  expect(await roomsFor({ is_encrypted: false })).toEqual([space]);
});

test('a room goes from invite to join to leave, and shows nothing to others', async () => {
  const [alice, bob] = await Promise.all([server.register(), server.register()]);
  const room = await alice.createRoom({ preset: 'private_chat', name: 'Secret' });
  const everything = { timeline_limit: 5, required_state: [['*', '*']] };
  const next = slider(bob, { ...list(everything), room_subscriptions: { [room]: everything } });
  expect((await next()).rooms).toEqual({});
  await alice.invite(room, bob.userId);
  const invited = (await next()).rooms[room];
  expect([invited.name, invited.timeline, invited.required_state]).toEqual(['Secret', undefined, undefined]);
  expect(members(invited.invite_state)).toContain(bob.userId);
  await bob.join(room);
  expect((await next()).rooms[room]).toMatchObject({ initial: true, joined_count: 2 });
  await bob.leave(room);
  await alice.send(room, 'after');
  const leave = [{ content: { membership: 'leave' } }];
  expect((await next()).rooms[room]).toMatchObject({ timeline: leave, required_state: leave });
  expect((await next()).rooms).toEqual({});
  expect((await slider(bob, list())()).lists.all.count).toBe(0);
});

test('a lost answer can be asked for again, and a position that is unknown says so', async () => {
  const { alice, bob, room } = await pair(server);
  const at = (pos) => `${SLIDING}?pos=${enc(pos)}`;
  const { pos } = await bob.post(SLIDING, list());
  await alice.send(room, 'twice');
  const answers = [await bob.post(at(pos), list()), await bob.post(at(pos), list())];
  expect(answers.map(({ rooms }) => bodies(rooms[room].timeline))).toEqual([['twice'], ['twice']]);
  expect((await bob.post(at(answers[1].pos), list())).rooms).toEqual({});
  expect(await bob.refusal('POST', at(pos), list())).toBe('400 M_UNKNOWN_POS');
  expect(await bob.refusal('POST', at('7/s1_2_3'), list())).toBe('400 M_UNKNOWN_POS');
  expect(await bob.refusal('POST', at(answers[1].pos), { conn_id: 'other' })).toBe('400 M_UNKNOWN_POS');
  expect(await alice.refusal('POST', at(answers[1].pos), list())).toBe('400 M_UNKNOWN_POS');
});

test('requests of the wrong form are refused', async () => {
  const alice = await server.register();
  for (const body of [
    list({ ranges: [[0]] }),
    list({ timeline_limit: -1 }),
    { lists: { '\n': 7 } },
    { extensions: [] },
  ]) {
    expect(await alice.refusal('POST', SLIDING, body)).toBe('400 M_BAD_JSON');
  }
});

test('account data, receipts and typing come first with the room and then as they change', async () => {
  const { alice, bob, room } = await pair(server);
  const [old, shown] = [await alice.send(room, 'old'), await alice.send(room, 'shown')];
  await receipt(alice, room, old);
  await receipt(bob, room, old);
  await setData(bob, 'org.example', { n: 1 }, room);
  const next = slider(bob, { ...list(), ...on('account_data', 'receipts', 'typing') });
  const first = await next();
  expect(first.rooms[room].notification_count).toBe(1);
  expect(first.extensions.account_data).toMatchObject({
    global: [{ type: 'm.push_rules' }],
    rooms: { [room]: [{ content: { n: 1 } }] },
  });
  expect(Object.keys(first.extensions.receipts.rooms[room].content[old]['m.read'])).toEqual([bob.userId]);

  await type(alice, room, true);
  await receipt(bob, room, shown);
  await setData(bob, 'org.example', { n: 2 });
  const { rooms, extensions } = await next();
  expect(rooms[room].notification_count).toBe(0);
  expect(extensions.account_data).toEqual({ global: [{ type: 'org.example', content: { n: 2 } }], rooms: {} });
  expect(Object.keys(extensions.receipts.rooms[room].content)).toEqual([shown]);
  expect(extensions.typing.rooms[room].content.user_ids).toEqual([alice.userId]);
  expect((await next()).extensions).toEqual({
    account_data: { global: [], rooms: {} },
    receipts: { rooms: {} },
    typing: { rooms: {} },
  });
});

test('to-device messages follow their own token, and key changes wake the connection', async () => {
  const { alice, bob } = await pair(server);
  for (const n of [1, 2, 3])
    await alice.put(`/sendToDevice/m.test/${n}`, { messages: { [bob.userId]: { '*': { n } } } });
  const fetch = async (since?) =>
    (await slider(bob, { extensions: { to_device: { enabled: true, limit: 2, since } } })()).extensions.to_device;
  const numbers = ({ events }) => events.map(({ content }) => content.n);
  const first = await fetch();
  expect([first, await fetch('99999'), await fetch(first.next_batch)].map(numbers)).toEqual([[1, 2], [1, 2], [3]]);

  const next = slider(bob, on('e2ee'));
  expect((await next()).extensions.e2ee).toEqual({
    device_one_time_keys_count: { signed_curve25519: 0 },
    device_unused_fallback_key_types: [],
  });
  const waiting = next({}, LONG);
  await untilWaiting(server, bob.userId);
  const device_keys = { user_id: alice.userId, device_id: alice.deviceId, algorithms: [], keys: {}, signatures: {} };
  await alice.post('/keys/upload', { device_keys });
  expect((await waiting).extensions.e2ee.device_lists).toEqual({ changed: [alice.userId], left: [] });
});

test('an invite that the user no longer wants is in no list and no sync', async () => {
  const [alice, bob] = await Promise.all([server.register(), server.register()]);
  const room = await alice.createRoom({ invite: [bob.userId] });
  const shown = async () => [
    (await slider(bob, { ...list(), room_subscriptions: { [room]: {} } })()).rooms[room] !== undefined,
    (await bob.sync()).rooms !== undefined,
  ];
  expect(await shown()).toEqual([true, true]);
  await setData(bob, 'm.invite_permission_config', { default_action: 'block' });
  expect(await shown()).toEqual([false, false]);
  await setData(bob, 'm.invite_permission_config', {});
  await setData(bob, 'm.ignored_user_list', { ignored_users: { [alice.userId]: {} } });
  expect(await shown()).toEqual([false, false]);
});
