import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { Client, enc } from '../support/client.js';
import { federatedConfig } from '../support/federation.js';
import { serve, writeConfig } from '../support/process.js';
import { eventually, scratchFolder } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { headOf, openSocket } from './sockets.js';

const MIB = 1024 * 1024;
const WAITING_SYNCS = Number(process.env.ENGRAM_WAITING_SYNCS ?? 200);
const text = (length) => 'x'.repeat(length);
const list = (length, item = (index) => `no name ${index}`) => Array.from({ length }, (_, index) => item(index));
const named = (length, value) => Object.fromEntries(list(length).map((name) => [name, value]));
const nested = (depth) => `${'{"x":'.repeat(depth)}1${'}'.repeat(depth)}`;

let run;
let url;
let name;
let alice;
let roomId;
let peer;
beforeAll(async () => {
  const config = await federatedConfig({ rate_limits: true });
  const stray = join(scratchFolder(), 'stray.cjs');
  writeFileSync(stray, `process.on('SIGUSR2', () => Promise.reject(new Error('a stray rejection')));`);
  vi.stubEnv('NODE_OPTIONS', `--max-old-space-size=512 --require ${stray}`);
  run = await serve((await writeConfig(config)).file);
  vi.unstubAllEnvs();
  [url, name] = [`http://${config.listeners[0].bind}`, config.server_name];
  [alice, peer] = [await Client.register(url), await ScriptedPeer.start()];
  roomId = await alice.createRoom();
});

const SEND = 'PUT /rooms/ROOM/send/x/TXN';
const SLIDING = 'POST /_matrix/client/unstable/org.matrix.simplified_msc3575/sync';

test.each([
  ['JSON nesting', 'POST /keys/query', nested(100_000), '400 M_BAD_JSON'],
  ['the size of an event', SEND, { body: text(65_536) }, '413 M_TOO_LARGE'],
  ['the nesting of an event', SEND, nested(257), '400 M_BAD_JSON'],
  ['an event type', `PUT /rooms/ROOM/send/${text(256)}/TXN`, {}, '413 M_TOO_LARGE'],
  ['a state key', `PUT /rooms/ROOM/state/x/${text(256)}`, {}, '413 M_TOO_LARGE'],
  ['a transaction ID', `PUT /rooms/ROOM/send/x/${text(513)}`, {}, '400 M_INVALID_PARAM'],
  ['an alias', `PUT /directory/room/%23${text(255)}:SERVER`, { room_id: '!x' }, '400 M_INVALID_PARAM'],
  ['invites in a new room', 'POST /createRoom', { invite: list(201) }, '400 M_BAD_JSON'],
  [
    'state in a new room',
    'POST /createRoom',
    { initial_state: list(201, () => ({ type: 'x', content: {} })) },
    '400 M_BAD_JSON',
  ],
  ['account data', 'PUT /user/USER/account_data/x', { x: text(MIB / 2) }, '413 M_TOO_LARGE'],
  ['a filter', 'POST /user/USER/filter', { x: text(65_536) }, '413 M_TOO_LARGE'],
  ['a list in a filter', 'POST /user/USER/filter', { room: { rooms: list(2001, (at) => `!${at}`) } }, /^400/],
  ['a profile', 'PUT /profile/USER/x', { x: text(65_536) }, '400 M_PROFILE_TOO_LARGE'],
  ['a display name', 'PUT /profile/USER/displayname', { displayname: text(257) }, /^400/],
  ['a device name', 'PUT /devices/DEVICE', { display_name: text(513) }, /^4(00|13)/],
  ['a status message', 'PUT /presence/USER/status', { presence: 'online', status_msg: text(1025) }, '400 M_BAD_JSON'],
  ['a one-time key', 'POST /keys/upload', { one_time_keys: { 'x:1': text(4097) } }, '413 M_TOO_LARGE'],
  ['a push pattern', 'PUT /pushrules/global/content/x', { actions: [], pattern: text(301) }, /^400/],
  ['a report', 'POST /rooms/ROOM/report', { reason: text(10_001) }, '400 M_BAD_JSON'],
  ['a search', 'POST /search', { search_categories: { room_events: { search_term: text(2001) } } }, '400 M_BAD_JSON'],
  ['sliding lists', SLIDING, { lists: named(101, {}) }, '400 M_BAD_JSON'],
  ['sliding subscriptions', SLIDING, { room_subscriptions: named(1001, {}) }, '400 M_BAD_JSON'],
  ['servers in a key query', 'POST /_matrix/key/v2/query', { server_keys: named(5001, {}) }, /^4(00|13)/],
  ['values in a body', 'PUT /room_keys/keys?version=1', `{"rooms":[${'{},'.repeat(5_000_000)}{}]}`, '413 M_TOO_LARGE'],
])('past the limit of %s comes a refusal', async (_what, request, body, expected) => {
  const values = { ROOM: roomId, USER: alice.userId, DEVICE: alice.deviceId, SERVER: name, TXN: Math.random() };
  const [method, path] = request.replace(/ROOM|USER|DEVICE|SERVER|TXN/g, (word) => enc(values[word])).split(' ');
  expect(await alice.refusal(method, path, body)).toMatch(expected);
});

test.each([
  ['headers', () => headOf('GET', '/versions', text(17_000)), 431],
  ['a body, before it is sent', () => headOf('POST', '/v3/login', '', MIB + 1), 413],
  [
    'a body of no stated length',
    () =>
      `${headOf('POST', '/v3/login').replace('content-length: 0', 'transfer-encoding: chunked')}100001\r\n${text(MIB + 1)}`,
    413,
  ],
  ['an upload', () => headOf('POST', '/v3/upload', alice.token, 100 * MIB + 1).replace('client', 'media'), 413],
  [
    'a transaction with no signature',
    () => headOf('PUT', '/v1/send/x', '', 12 * MIB).replace('client', 'federation'),
    401,
  ],
])('%s: the refusal does not wait for the rest', async (_what, request, status) => {
  const socket = await openSocket(url);
  socket.write(request());
  await eventually(() => socket.received !== '');
  expect(socket.received).toMatch(`HTTP/1.1 ${status}`);
});

test('a transaction holds 50 PDUs and 100 EDUs', async () => {
  for (const body of [{ pdus: list(51, () => ({})) }, { edus: list(101, () => ({})) }]) {
    expect((await peer.request(name, 'PUT', '/_matrix/federation/v1/send/x', body)).status).toBe(400);
  }
});

test('forged transactions that would fill the heap once parsed do not', async () => {
  const authorization = `X-Matrix origin="${peer.name}",key="${peer.key.keyId}",sig="${text(86)}"`;
  const body = `{"pdus":[${'{},'.repeat(500_000)}{}]}`;
  const send = () => new Client(url).request('PUT', '/_matrix/federation/v1/send/x', body, { authorization });
  for (const { status } of await Promise.all(list(6, send))) expect([401, 429]).toContain(status);
});

test('many syncs can wait on connections from one address', { timeout: 240_000 }, async () => {
  const { next_batch } = await alice.sync();
  const sockets = [];
  while (sockets.length < WAITING_SYNCS) {
    for (const socket of await Promise.all(list(200, () => openSocket(url)))) {
      socket.write(headOf('GET', `/v3/sync?timeout=200000&since=${next_batch}`, alice.token));
      sockets.push(socket);
    }
    await alice.get('/account/whoami');
  }
  await alice.send(roomId, 'wake up');
  await eventually(() => sockets.every(({ received }) => received.startsWith('HTTP/1.1 200')), 200_000);
  for (const socket of sockets) socket.destroy();
});

test.each([
  ['logins', 'POST', '/login', { type: 'none' }],
  ['registrations', 'POST', '/register', {}],
  ['messages', 'POST', '/search', { search_categories: {} }],
  ['other limited requests', 'GET', '/publicRooms', undefined],
])('too many %s get a time to wait', async (_what, method, path, body) => {
  let refusal;
  for (let round = 0; round < 100 && !refusal; round++) {
    const answers = await Promise.all(list(25, () => alice.request(method, path, body)));
    refusal = answers.find(({ status }) => status === 429);
  }
  expect(refusal.body).toMatchObject({ errcode: 'M_LIMIT_EXCEEDED', retry_after_ms: expect.any(Number) });
  expect(Number(refusal.headers.get('retry-after'))).toBeGreaterThan(0);
});

test('a stray rejection is logged, and the server goes on', async () => {
  expect(run.stderr).not.toContain('"level":50');
  run.child.kill('SIGUSR2');
  await eventually(() => run.stderr.includes('a stray rejection'));
  expect((await alice.get('/account/whoami')).user_id).toBe(alice.userId);
  expect(await run.stop()).toBe(0);
});
