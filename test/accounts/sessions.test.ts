import { beforeAll, expect, test } from 'vitest';
import { RateLimiter } from '../../src/api/http/rate-limits.js';
import { SightingNotes } from '../../src/services/accounts/sightings.js';
import { PASSWORD } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

let server;
let anyone;
beforeAll(async () => {
  server = await TestServer.start({ refreshable_token_seconds: 3600 });
  anyone = server.anonymous();
});

const proof = (user, password = PASSWORD) => ({
  type: 'm.login.password',
  identifier: { type: 'm.id.user', user },
  password,
});
const whoami = (client) => client.refusal('GET', '/account/whoami');
const holding = (token) => Object.assign(server.anonymous(), { token });
const [WORKS, UNKNOWN] = ['200 undefined', '401 M_UNKNOWN_TOKEN'];

test('a login takes a localpart or a user ID, in any case, and a password in any normal form', async () => {
  await server.register('alice', { password: 'caf\u00e9' });
  for (const name of ['alice', 'ALICE', '@Alice:localhost']) {
    expect((await anyone.post('/login', proof(name, 'cafe\u0301'))).user_id).toBe('@alice:localhost');
  }
  for (const body of [proof('alice'), proof('nobody'), proof('@alice:elsewhere', 'caf\u00e9')]) {
    expect(await anyone.refusal('POST', '/login', body)).toBe('403 M_FORBIDDEN');
  }
});

test.each([
  [{}, '400 M_MISSING_PARAM'],
  [{ type: 'm.login.sso' }, '400 M_UNKNOWN'],
  [{ type: 'm.login.password', user: 'alice' }, '400 M_MISSING_PARAM'],
  [proof(7), '400 M_INVALID_PARAM'],
  [{ ...proof('alice'), device_id: 'x'.repeat(256) }, '400 M_INVALID_PARAM'],
  [
    { ...proof('alice'), identifier: { type: 'm.id.thirdparty', medium: 'email', address: 'a@example.org' } },
    '403 M_FORBIDDEN',
  ],
  [{ type: 'm.login.token', token: 'forged' }, '403 M_FORBIDDEN'],
  [{ type: 'm.login.application_service', user: 'alice' }, '401 M_MISSING_TOKEN'],
])('the login %j is refused and appends nothing', async (body, refusal) => {
  const { position } = server.node.views;
  expect(await anyone.refusal('POST', '/login', body)).toBe(refusal);
  expect(server.node.views.position).toBe(position);
});

test("a login to a known device keeps its name and ends the device's earlier tokens", async () => {
  const first = await server.register(undefined, { device_id: 'D', initial_device_display_name: 'Phone' });
  const second = await first.login({ device_id: 'D', initial_device_display_name: 'Other' });
  expect(await whoami(first)).toBe(UNKNOWN);
  expect((await second.get('/devices')).devices).toMatchObject([
    { device_id: 'D', display_name: 'Phone', last_seen_ip: '127.0.0.1' },
  ]);
});

test('a device cannot take the ID of a cross-signing key', async () => {
  const user = await server.register();
  const key = 'A'.repeat(43);
  const master_key = { user_id: user.userId, usage: ['master'], keys: { [`ed25519:${key}`]: key } };
  await user.post('/keys/device_signing/upload', { master_key });
  await expect(user.login({ device_id: key })).rejects.toThrow('M_FORBIDDEN');
});

test('a refresh token lasts until what it was exchanged for is used', async () => {
  const user = await server.register();
  const start = await anyone.post('/login', { ...proof(user.userId), refresh_token: true });
  const refresh = ({ refresh_token }) => anyone.post('/refresh', { refresh_token });
  const lost = await refresh(start);
  const kept = await refresh(start);
  expect(await whoami(holding(lost.access_token))).toBe(UNKNOWN);
  expect((await holding(kept.access_token).get('/account/whoami')).device_id).toBe(start.device_id);
  await expect(refresh(start)).rejects.toThrow('M_UNKNOWN_TOKEN');
  expect(await whoami(holding(start.access_token))).toBe(WORKS);

  const last = await refresh(kept);
  expect(await whoami(holding(start.access_token))).toBe(UNKNOWN);
  await holding(last.access_token).post('/logout');
  await expect(refresh(last)).rejects.toThrow('M_UNKNOWN_TOKEN');
});

test('a login token works once', async () => {
  const user = await server.register();
  const path = '/_matrix/client/v1/login/get_token';
  expect((await user.request('POST', path, {})).status).toBe(401);
  const body = { type: 'm.login.token', token: (await user.post(path, { auth: proof(user.userId) })).login_token };
  const answers = await Promise.all([1, 2, 3].map(() => anyone.refusal('POST', '/login', body)));
  expect(answers.sort()).toEqual([WORKS, '403 M_FORBIDDEN', '403 M_FORBIDDEN']);
});

test('logout ends one device, and logout/all every one', async () => {
  const first = await server.register();
  const [second, third] = [await first.login(), await first.login()];
  await first.post('/logout');
  expect([await whoami(first), (await second.get('/devices')).devices.length]).toEqual([UNKNOWN, 2]);
  await second.post('/logout/all');
  expect([await whoami(second), await whoami(third)]).toEqual([UNKNOWN, UNKNOWN]);
});

test("deleting a device takes the owner's own password each time, and a session outlasts the node that began it", async () => {
  const [user, other] = [await server.register(), await server.register()];
  const doomed = await user.login();
  const path = `/devices/${doomed.deviceId}`;
  const { session } = (await user.request('DELETE', path)).body;
  const wrong = await user.request('DELETE', path, { auth: { ...proof(user.userId, 'wrong'), session } });
  expect(wrong).toMatchObject({
    status: 401,
    body: { errcode: 'M_FORBIDDEN', session, flows: [{ stages: ['m.login.password'] }] },
  });
  expect(await user.refusal('DELETE', path, { auth: proof(other.userId) })).toBe('403 M_FORBIDDEN');
  expect(await user.refusal('DELETE', path, { auth: { type: 'm.login.dummy' } })).toBe('401 M_FORBIDDEN');
  await server.restart();
  await eventually(() => user.ok('DELETE', path, { auth: { ...proof(user.userId), session } }));
  expect([await whoami(doomed), await user.refusal('GET', path)]).toEqual([UNKNOWN, '404 M_NOT_FOUND']);
  expect((await user.request('POST', '/delete_devices', { devices: [user.deviceId], auth: { session } })).status).toBe(
    403,
  );
});

test('users rename devices and cannot create them', async () => {
  const user = await server.register(undefined, { device_id: '__proto__' });
  await user.put('/devices/__proto__', { display_name: 'Laptop' });
  await user.put('/devices/__proto__', {});
  expect((await user.get('/devices/__proto__')).display_name).toBe('Laptop');
  expect(await user.refusal('PUT', '/devices/NEW', {})).toBe('404 M_NOT_FOUND');
  expect(Object.keys((await user.get(`/admin/whois/${user.userId}`)).devices)).toEqual(['__proto__']);
  expect(await user.refusal('GET', '/admin/whois/@alice:localhost')).toBe('403 M_FORBIDDEN');
});

test("a device's use is recorded once an hour", async () => {
  const user = await server.register();
  const notes = server.node.service(SightingNotes);
  const agentAfter = async (nowMs) => {
    await notes.record();
    await user.request('GET', '/account/whoami', undefined, { 'user-agent': 'Newer' });
    await notes.record(nowMs);
    return (await user.get(`/devices/${user.deviceId}`)).last_seen_user_agent;
  };
  expect(await agentAfter(Date.now())).toBe('node');
  expect(await agentAfter(Date.now() + 3_600_000)).toBe('Newer');
});

test('a new password logs the other devices out unless asked not to', async () => {
  const user = await server.register();
  const other = await user.login();
  await user.post('/account/password', { new_password: 'second', logout_devices: false, auth: proof(user.userId) });
  expect(await whoami(other)).toBe(WORKS);
  await expect(user.login()).rejects.toThrow('M_FORBIDDEN');
  await user.post('/account/password', { new_password: 'third', auth: proof(user.userId, 'second') });
  expect([await whoami(user), await whoami(other)]).toEqual([WORKS, UNKNOWN]);
  await server.expectReplayToMatch();
});

test('an expired token is a soft logout, and guesses are limited by address and by account', async () => {
  const strict = await TestServer.start({
    rate_limits: true,
    refreshable_token_seconds: 1,
    listeners: [{ bind: '127.0.0.1:0', x_forwarded: true }],
  });
  const user = await strict.register('target', { refresh_token: true });
  const guess = (name, address) =>
    strict.anonymous().request('POST', '/login', proof(name, 'wrong'), { 'x-forwarded-for': address });
  const statuses = async (each) =>
    new Set((await Promise.all(Array.from({ length: 20 }, each))).map(({ status }) => status));
  expect(await statuses((_, n) => guess(`nobody${n}`, '192.0.2.1'))).toEqual(new Set([403, 429]));
  expect(await statuses((_, n) => guess(`nobody${n}`, `198.51.100.${n}`))).toEqual(new Set([403]));
  expect(await statuses((_, n) => guess('target', `203.0.113.${n}`))).toEqual(new Set([403, 429]));
  await eventually(async () =>
    expect((await user.request('GET', '/devices')).body).toMatchObject({ soft_logout: true }),
  );
});

test('strangers who keep guessing do not lock the owner out', async () => {
  const strict = await TestServer.start({ rate_limits: true, listeners: [{ bind: '127.0.0.1:0', x_forwarded: true }] });
  await strict.register('owner');
  const logIn = async (address, password?) =>
    (await strict.anonymous().request('POST', '/login', proof('owner', password), { 'x-forwarded-for': address }))
      .status;
  const guessUntilRefused = async (addressOf) => {
    for (let n = 0; (await logIn(addressOf(n), 'wrong')) === 403; n++) expect(n).toBeLessThan(40);
  };
  for (const address of ['203.0.113.1', '203.0.113.2']) await guessUntilRefused(() => address);
  expect(await logIn('192.0.2.1')).toBe(200);
  await guessUntilRefused((n) => `198.51.${n}.1`);
  await guessUntilRefused((n) => `2001:db8:${n}::1`);
  expect(await logIn('192.0.2.1')).toBe(200);
  // At a new address too, and after a slip of their own.
  expect([await logIn('100.64.0.1', 'slip'), await logIn('100.64.0.1')]).toEqual([403, 200]);
  expect(await logIn('3fff::1')).toBe(200);
});

test('an IPv6 network shares one limit, which fills again with time', () => {
  const limiter = new RateLimiter(true);
  for (let host = 0; host < 10; host++) limiter.take('login', `2001:db8::${host}`, 0);
  expect(() => limiter.take('login', '2001:db8::ffff', 0)).toThrow('Too many');
  limiter.take('login', '2001:db8:1::1', 0);
  limiter.take('login', '2001:db8::ffff', 5000);
});
