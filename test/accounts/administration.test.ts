import { beforeAll, expect, test } from 'vitest';
import { deactivateAccount } from '../../src/ingest/deciders/accounts.js';
import { enc, PASSWORD } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const [V1, V2] = ['/_synapse/admin/v1', '/_synapse/admin/v2'];
let server;
let admin;
beforeAll(async () => {
  server = await TestServer.start();
  admin = await server.registerAdmin('root');
});

const whoami = (client) => client.refusal('GET', '/account/whoami');
const membershipOf = async (viewer, roomId, { userId }) =>
  (await viewer.get(`/rooms/${enc(roomId)}/state/m.room.member/${enc(userId)}`)).membership;

async function records() {
  const all = [];
  for await (const some of server.node.views.follow(1, AbortSignal.timeout(60_000))) {
    if (all.push(...some) === server.node.views.position) break;
  }
  return all;
}

test('deactivation with erasure ends sessions, leaves rooms and releases all that was private', async () => {
  const user = await server.register('leaver', { initial_device_display_name: 'Private phone' });
  const [joined, invited] = [await admin.createRoom(), await admin.createRoom()];
  await user.join(joined);
  await admin.invite(invited, user.userId);
  await user.put(`/profile/${user.userId}/m.tz`, { 'm.tz': 'Europe/Oslo' });
  await user.put(`/user/${user.userId}/account_data/org.example.note`, { text: 'private' });
  await user.post('/account/deactivate', {
    erase: true,
    auth: { type: 'm.login.password', user: 'leaver', password: PASSWORD },
  });

  expect(await whoami(user)).toBe('401 M_UNKNOWN_TOKEN');
  await expect(user.login()).rejects.toThrow('403');
  expect(await server.anonymous().refusal('GET', '/register/available?username=leaver')).toBe('400 M_USER_IN_USE');
  expect([await membershipOf(admin, joined, user), await membershipOf(admin, invited, user)]).toEqual([
    'leave',
    'leave',
  ]);
  expect(await admin.get(`${V2}/users/${user.userId}`)).toMatchObject({
    deactivated: true,
    erased: true,
    displayname: null,
  });

  const log = await records();
  const released = log.flatMap(({ releases }) => releases);
  const own = log.filter(({ body, erasable }) => body.userId === user.userId && erasable !== undefined);
  expect(new Set(own.map(({ type }) => type))).toEqual(
    new Set(['ProfileSet', 'PasswordSet', 'DeviceSet', 'DeviceSeen', 'AccountDataSet']),
  );
  expect(own.filter(({ position }) => !released.includes(position))).toEqual([]);
});

test('a deactivation that was cut short leaves its rooms after a restart', async () => {
  const user = await server.register();
  const roomId = await admin.createRoom();
  await user.join(roomId);
  await server.node.submit(deactivateAccount, { userId: user.userId, erase: false });
  await server.restart();
  await eventually(async () => expect(await membershipOf(admin, roomId, user)).toBe('leave'));
});

test('a locked account can only log out, and keeps its sessions', async () => {
  const user = await server.register();
  const other = await user.login();
  const path = `/_matrix/client/v1/admin/lock/${user.userId}`;
  expect(await user.refusal('PUT', path, { locked: true })).toBe('403 M_FORBIDDEN');
  await admin.put(path, { locked: true });
  expect(await admin.get(path)).toEqual({ locked: true });
  expect(await user.request('GET', '/sync')).toMatchObject({
    status: 401,
    body: { errcode: 'M_USER_LOCKED', soft_logout: true },
  });
  await expect(user.login()).rejects.toThrow('M_USER_LOCKED');
  await other.post('/logout');
  await admin.put(path, { locked: false });
  expect(await whoami(user)).toBe('200 undefined');
});

test('a suspended account reads, leaves and logs in, and does not speak or join', async () => {
  const user = await server.register();
  const [roomId, another] = [await user.createRoom(), await admin.createRoom()];
  await admin.put(`/_matrix/client/v1/admin/suspend/${user.userId}`, { suspended: true });
  await expect(user.put(`/profile/${user.userId}/displayname`, { displayname: 'x' })).rejects.toThrow(
    'M_USER_SUSPENDED',
  );
  await expect(user.join(another)).rejects.toThrow('M_USER_SUSPENDED');
  await expect(user.send(roomId, 'hello')).rejects.toThrow('M_USER_SUSPENDED');
  expect(Object.keys((await (await user.login()).sync()).rooms.join)).toEqual([roomId]);
  await user.leave(roomId);
});

test('moderation spares administrators and knows only local accounts', async () => {
  const peer = await server.registerAdmin();
  const lock = (userId) => admin.refusal('PUT', `/_matrix/client/v1/admin/lock/${userId}`, { locked: true });
  expect(
    await Promise.all(
      [admin.userId, peer.userId, '@a:example.org', '@nobody:localhost', '@leaver:localhost'].map(lock),
    ),
  ).toEqual(['403 M_FORBIDDEN', '403 M_FORBIDDEN', '400 M_INVALID_PARAM', '404 M_NOT_FOUND', '404 M_NOT_FOUND']);
  expect(await admin.refusal('PUT', `${V1}/users/${admin.userId}/admin`, { admin: false })).toBe('400 M_INVALID_PARAM');
});

test('an administrator creates, changes, deactivates and reactivates a user', async () => {
  const user = Object.assign(server.anonymous(), { userId: '@made:localhost' });
  const path = `${V2}/users/${user.userId}`;
  expect(await admin.refusal('PUT', path, { password: PASSWORD, displayname: 'x'.repeat(300) })).toBe(
    '400 M_INVALID_PARAM',
  );
  const made = await admin.request('PUT', path, { password: PASSWORD, displayname: 'Made', user_type: 'bot' });
  expect(made).toMatchObject({ status: 201, body: { displayname: 'Made', user_type: 'bot', admin: false } });
  const session = await user.login();
  await admin.post(`${V1}/reset_password/${user.userId}`, { new_password: 'reset' });
  expect(await whoami(session)).toBe('401 M_UNKNOWN_TOKEN');
  await admin.post(`${V1}/deactivate/${user.userId}`);
  expect(await admin.put(path, { deactivated: false, password: PASSWORD })).toMatchObject({
    deactivated: false,
    user_type: 'bot',
  });
  const { deviceId } = await user.login();
  expect(await admin.get(`${path}/devices`)).toMatchObject({
    total: 1,
    devices: [{ device_id: deviceId, display_name: null }],
  });
  await admin.post(`${path}/delete_devices`, { devices: [deviceId, deviceId, 'UNKNOWN'] });
  expect((await admin.get(`${V1}/whois/${user.userId}`)).devices).toEqual({});
});

test('the list of users is filtered, ordered and paged', async () => {
  for (const [name, displayname] of [
    ['list-a', 'Z'],
    ['list-b', 'Y'],
    ['list-c', 'X'],
  ]) {
    await admin.request('PUT', `${V2}/users/@${name}:localhost`, { displayname, deactivated: name === 'list-c' });
  }
  const list = async (query, version = 'v2') => {
    const { users, ...rest } = await admin.get(`/_synapse/admin/${version}/users?name=LIST&${query}`);
    return { names: users.map(({ name }) => name[6]).join(''), ...rest };
  };
  expect(await list('')).toEqual({ names: 'ab', total: 2 });
  expect(await list('deactivated=true&order_by=displayname&limit=2')).toEqual({
    names: 'cb',
    total: 3,
    next_token: '2',
  });
  expect(await list('deactivated=true&dir=b&from=2')).toEqual({ names: 'a', total: 3 });
  expect(await list('deactivated=true', 'v3')).toEqual({ names: 'c', total: 1 });
  expect(await list('admins=true')).toEqual({ names: '', total: 0 });
});

test('a token to act as a user is no device, and dies with the powers of its issuer', async () => {
  const [user, issuer] = [await server.register(), await server.registerAdmin()];
  const puppet = server.anonymous().adopt(await issuer.post(`${V1}/users/${user.userId}/login`));
  expect(await puppet.get('/account/whoami')).toEqual({ user_id: user.userId, is_guest: false });
  expect((await user.get('/devices')).devices).toHaveLength(1);
  await admin.put(`${V1}/users/${issuer.userId}/admin`, { admin: false });
  expect(await whoami(puppet)).toBe('401 M_UNKNOWN_TOKEN');
});

test('server notices go to one tagged room, whose invite cannot be declined and where the user cannot speak', async () => {
  const user = await server.register();
  const notice = { user_id: user.userId, content: { msgtype: 'm.text', body: 'Maintenance tonight' } };
  expect(await server.anonymous().refusal('GET', '/register/available?username=_server')).toBe('400 M_USER_IN_USE');
  const sent = await Promise.all([1, 2].map(() => admin.put(`${V1}/send_server_notice/txn`, notice)));
  expect(sent[0]).toEqual(sent[1]);
  const [roomId, ...others] = Object.keys((await user.sync()).rooms.invite);
  expect(others).toEqual([]);
  await expect(user.leave(roomId)).rejects.toThrow('M_CANNOT_LEAVE_SERVER_NOTICE_ROOM');
  await user.join(roomId);
  expect(await user.get(`/rooms/${enc(roomId)}/event/${enc(sent[0].event_id)}`)).toMatchObject({
    sender: '@_server:localhost',
  });
  expect(await user.get(`/user/${user.userId}/rooms/${enc(roomId)}/tags`)).toEqual({ tags: { 'm.server_notice': {} } });
  await expect(user.send(roomId, 'reply')).rejects.toThrow('M_FORBIDDEN');
  await user.leave(roomId);
  await admin.post(`${V1}/send_server_notice`, notice);
  expect(Object.keys((await user.sync()).rooms.invite)).toEqual([roomId]);
  await admin.post(`${V1}/deactivate/${user.userId}`);
  expect(await (await server.node.rooms.open(roomId)).membership(user.userId)).toBe('leave');
});

test("a user's events are redacted by the user or else the administrator, and the rest is reported", async () => {
  const [user, host] = [await server.register(), await server.register()];
  const rooms = [await host.createRoom(), await admin.createRoom(), await host.createRoom()];
  const spam = [];
  for (const roomId of rooms) {
    await user.join(roomId);
    spam.push(await user.send(roomId, 'spam'));
  }
  const innocent = await host.send(rooms[0], 'innocent');
  for (const roomId of rooms.slice(1)) await user.leave(roomId);
  const { redact_id: id } = await admin.post(`${V1}/user/${user.userId}/redact`, { rooms: [] });
  const status = () => admin.get(`${V1}/user/redact_status/${id}`);
  await eventually(async () => (await status()).status === 'complete');
  const events = await server.node.rooms.events([...spam, innocent]);
  expect(events.map(({ pdu }) => pdu.content.body)).toEqual([undefined, undefined, 'spam', 'innocent']);
  expect(Object.keys((await status()).failed_redactions)).toContain(spam[2]);
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
