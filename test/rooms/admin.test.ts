import { beforeAll, expect, it } from 'vitest';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { bodies, inRoom, membershipIn, pageThrough, stateOf } from './support.js';

let server, admin, alice, bob;
beforeAll(async () => {
  server = await TestServer.start({ rooms: { publishing: 'admins' } });
  [admin, alice, bob] = await Promise.all([server.registerAdmin(), server.register('alice'), server.register('bob')]);
});

const api = (path, version = 'v1') => `/_synapse/admin/${version}/${path}`;
const about = (roomId, rest = '', version = 'v1') => api(`rooms/${enc(roomId)}${rest}`, version);

it('lists, sorts, searches and describes rooms, for administrators only', async () => {
  const [beta, alpha] = [
    await alice.createRoom({ name: 'Beta', topic: 'Second' }),
    await alice.createRoom({ name: 'Alpha' }),
  ];
  await bob.join(beta);
  const list = async (query) => (await admin.get(api(`rooms?${query}`))).rooms.map(({ room_id }) => room_id);
  expect(await admin.get(api('rooms?limit=1'))).toMatchObject({
    rooms: [{ room_id: alpha }],
    total_rooms: 2,
    next_batch: 1,
  });
  expect([await list('order_by=joined_members'), await list('dir=b'), await list('search_term=alp')]).toEqual([
    [beta, alpha],
    [beta, alpha],
    [alpha],
  ]);
  expect(await admin.get(about(beta))).toMatchObject({
    topic: 'Second',
    joined_local_devices: 2,
    creator: alice.userId,
    state_events: 8,
  });
  expect(await admin.get(about(beta, '/members'))).toEqual({ members: [alice.userId, bob.userId], total: 2 });
  expect((await admin.get(about(beta, '/state'))).state).toHaveLength(8);
  expect(await alice.refusal('GET', about(beta))).toBe('403 M_FORBIDDEN');
  expect(await admin.refusal('GET', about('!none'))).toBe('404 M_NOT_FOUND');
});

it('keeps publishing to administrators when so configured', async () => {
  const path = `/directory/list/room/${enc(await alice.createRoom({ visibility: 'public' }))}`;
  expect(await alice.refusal('PUT', path, {})).toBe('403 M_FORBIDDEN');
  expect(await alice.get(path)).toEqual({ visibility: 'private' });
  await admin.put(path);
  expect(await alice.get(path)).toEqual({ visibility: 'public' });
});

it('blocks and unblocks a room', async () => {
  const roomId = await alice.createRoom();
  await admin.put(about(roomId, '/block'), { block: true });
  expect(await admin.get(about(roomId, '/block'))).toEqual({ block: true, user_id: admin.userId });
  await expect(bob.join(roomId)).rejects.toThrow('blocked');
  await expect(alice.invite(roomId, bob.userId)).rejects.toThrow('blocked');
  await admin.put(about(roomId, '/block'), { block: false });
  expect(await bob.join(roomId)).toEqual({ room_id: roomId });
});

it('deletes a room: its users are moved out, and its names and history are closed to them', async () => {
  const roomId = await alice.createRoom({ name: 'Doomed', room_alias_name: 'doomed', invite: [bob.userId] });
  const options = { block: true, new_room_user_id: '@notices:localhost', message: 'Closed' };
  const { delete_id } = await admin.ok('DELETE', about(roomId, '', 'v2'), options);
  const { status, shutdown_room: result } = await admin.get(api(`rooms/delete_status/${delete_id}`, 'v2'));
  expect([status, result.kicked_users, result.local_aliases]).toEqual([
    'complete',
    [alice.userId, bob.userId],
    ['#doomed:localhost'],
  ]);
  expect(bodies(await pageThrough(alice, result.new_room_id, { dir: 'b' }))).toEqual(['Closed']);
  await expect(alice.send(result.new_room_id, 'why')).rejects.toThrow('403');
  expect((await bob.get(`/directory/room/${enc('#doomed:localhost')}`)).room_id).toBe(result.new_room_id);
  expect(await alice.refusal('GET', inRoom(roomId, 'messages?dir=b'))).toBe('403 M_FORBIDDEN');
  expect((await admin.get(api('rooms?search_term=Doomed'))).rooms).toEqual([]);
});

it('leaves members their history when a deletion does not purge', async () => {
  const roomId = await alice.createRoom({ room_alias_name: 'kept' });
  await alice.send(roomId, 'kept');
  expect(await admin.ok('DELETE', about(roomId), { purge: false })).toMatchObject({
    kicked_users: [alice.userId],
    new_room_id: null,
  });
  expect(await bob.refusal('GET', `/directory/room/${enc('#kept:localhost')}`)).toBe('404 M_NOT_FOUND');
  expect(bodies(await pageThrough(alice, roomId, { dir: 'b' }))).toEqual(['kept']);
});

it.each(['10', '12'])('takes over a private room of version %s and joins a user to it', async (room_version) => {
  const roomId = await alice.createRoom({ preset: 'private_chat', room_version });
  await admin.post(about(roomId, '/make_room_admin'));
  await admin.join(roomId);
  expect((await stateOf(admin, roomId, 'm.room.power_levels')).users[admin.userId]).toBe(100);
  await admin.post(api(`join/${enc(roomId)}`), { user_id: bob.userId });
  expect(await membershipIn(admin, roomId, bob)).toBe('join');
});

it('takes reports of events, rooms and users, and lets administrators read and delete them', async () => {
  const roomId = await alice.createRoom({ name: 'Reported' });
  const eventId = await alice.send(roomId, 'rude');
  const report = () => bob.refusal('POST', inRoom(roomId, `report/${enc(eventId)}`), { reason: 'event' });
  expect(await report()).toBe('404 M_NOT_FOUND');
  await bob.join(roomId);
  await bob.put(`/user/${bob.userId}/account_data/m.ignored_user_list`, { ignored_users: { [alice.userId]: {} } });
  await report();
  await bob.post(inRoom(roomId, 'report'), { reason: 'room' });
  await bob.post(`/users/${alice.userId}/report`, { reason: 'user' });
  for (const reason of ['event', 'room', 'user']) {
    expect(await admin.get(api(`${reason}_reports`))).toMatchObject({
      [`${reason}_reports`]: [{ reason, user_id: bob.userId }],
      total: 1,
    });
  }
  const path = api(`event_reports/${(await admin.get(api('event_reports'))).event_reports[0].id}`);
  expect(await admin.get(path)).toMatchObject({
    name: 'Reported',
    sender: alice.userId,
    event_json: { content: { body: 'rude' } },
  });
  await admin.ok('DELETE', path);
  expect(await admin.refusal('GET', path)).toBe('404 M_NOT_FOUND');
});

it('rebuilds the same views from the log', () => server.expectReplayToMatch());
