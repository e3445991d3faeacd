import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AppService, AppServiceRegistration } from 'matrix-appservice';
import { beforeAll, describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { Client, enc } from '../support/client.js';
import { atEnd, eventually, freePort, scratchFolder } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const PING = '/_matrix/client/v1/appservice/irc/ping';
const GHOST = '@_irc_ghost:localhost';
const received = { events: [], ephemeral: [], transactions: [] };
/** `lose` takes a transaction and answers as if it had not. */
let mode: 'up' | 'down' | 'lose' = 'up';
let server;
let bot;
let alice;
let registration;

function fileOf(content) {
  const file = join(scratchFolder(), 'bridge.yaml');
  writeFileSync(file, content);
  return file;
}

const registerGhost = (username) =>
  bot.post('/register', { type: 'm.login.application_service', username, inhibit_login: true });
const as = (userId, path) => `${path}${path.includes('?') ? '&' : '?'}user_id=${enc(userId)}`;
const bodiesIn = (roomId) =>
  received.events.filter((event) => event.room_id === roomId && event.content.body).map(({ content }) => content.body);

async function bridgedRoom() {
  const roomId = await alice.createRoom();
  await bot.post(as(GHOST, `/join/${enc(roomId)}`));
  return roomId;
}

beforeAll(async () => {
  const port = await freePort();
  registration = new AppServiceRegistration(`http://127.0.0.1:${port}/`);
  registration.setId('irc');
  registration.setHomeserverToken(AppServiceRegistration.generateToken());
  registration.setAppServiceToken(AppServiceRegistration.generateToken());
  registration.setSenderLocalpart('ircbot');
  registration.setProtocols(['irc']);
  registration.addRegexPattern('users', '@_irc_.*', true);
  registration.addRegexPattern('aliases', '#_irc_.*', true);
  registration.pushEphemeral = true;
  const file = join(scratchFolder(), 'irc.yaml');
  registration.outputAsYaml(file);

  const bridge = new AppService({ homeserverToken: registration.getHomeserverToken() });
  bridge.on('event', (event) => received.events.push(event));
  bridge.on('ephemeral', (event) => received.ephemeral.push(event));
  bridge.onUserQuery = (userId) => registerGhost(userId.slice(1, userId.indexOf(':')));
  bridge.onAliasQuery = (alias) => bot.createRoom({ room_alias_name: alias.slice(1, alias.indexOf(':')) });
  const app = bridge.expressApp;
  app.post('/_matrix/app/v1/ping', (request, response) =>
    response.status(request.body.transaction_id === 'bad' ? 418 : 200).json({}),
  );
  app.get('/_matrix/app/v1/thirdparty/protocol/irc', (_, response) =>
    response.json({ icon: 'mxc://a/b', instances: [{ network_id: 'net' }] }),
  );
  app.get('/_matrix/app/unstable/thirdparty/user/irc', ({ query }, response) =>
    response.json([{ userid: GHOST, protocol: 'irc', fields: query }]),
  );
  const handle = app.handle.bind(app);
  app.handle = (request, response) => {
    if (request.method === 'PUT') {
      received.transactions.push(request.url);
      if (mode === 'down') return response.writeHead(503).end();
      if (mode === 'lose') response.end = () => response.destroy();
    }
    handle(request, response);
  };
  await bridge.listen(port, '127.0.0.1', 100);
  atEnd(() => bridge.close());

  server = await TestServer.start({ app_services: [file] });
  bot = new Client(server.url, registration.getAppServiceToken());
  alice = await server.register('alice');
  await registerGhost('_irc_ghost');
});

describe('namespaces', () => {
  test('a bridge is its own user, or one that it has registered', async () => {
    expect(await bot.get('/account/whoami')).toEqual({ user_id: '@ircbot:localhost', is_guest: false });
    expect((await bot.get(as(GHOST, '/account/whoami'))).user_id).toBe(GHOST);
    for (const userId of ['@_irc_unregistered:localhost', alice.userId, '@_irc_ghost:example.org']) {
      expect(await bot.refusal('GET', as(userId, '/account/whoami'))).toBe('403 M_FORBIDDEN');
    }
    expect((await alice.get(as(GHOST, '/account/whoami'))).user_id).toBe(alice.userId);
  });

  test('exclusive names are for the bridge, and only those', async () => {
    const register = (client, body) => client.refusal('POST', '/register', body);
    for (const username of ['_irc_x', 'ircbot'])
      expect(await register(server.anonymous(), { username })).toBe('400 M_EXCLUSIVE');
    const type = 'm.login.application_service';
    expect(await register(bot, { type, username: 'outside' })).toBe('400 M_EXCLUSIVE');
    expect(await register(alice, { type, username: '_irc_x' })).toBe('401 M_UNKNOWN_TOKEN');
    expect(await bot.refusal('POST', '/login', { type, user: 'alice' })).toBe('403 M_EXCLUSIVE');
    expect((await bot.post('/login', { type, identifier: { type: 'm.id.user', user: '_irc_ghost' } })).user_id).toBe(
      GHOST,
    );
  });

  test('a bridge creates, uses and deletes devices with no password', async () => {
    const whoami = as(GHOST, '/account/whoami?device_id=BRIDGE');
    expect(await bot.refusal('GET', whoami)).toBe('400 M_UNKNOWN_DEVICE');
    expect((await bot.request('PUT', as(GHOST, '/devices/BRIDGE'), {})).status).toBe(201);
    expect((await bot.get(whoami)).device_id).toBe('BRIDGE');
    await bot.ok('DELETE', as(GHOST, '/devices/BRIDGE'));
    expect(await bot.refusal('GET', whoami)).toBe('400 M_UNKNOWN_DEVICE');
  });

  test('an unknown user or alias is asked of the bridge, which makes it', async () => {
    expect(await alice.get('/profile/@_irc_new:localhost')).toEqual({ displayname: '_irc_new' });
    const { room_id: roomId } = await alice.join('#_irc_channel:localhost');
    await alice.send(roomId, 'with the bot');
    await bot.leave(roomId);
    await alice.send(roomId, 'by the alias alone');
    await eventually(() => expect(bodiesIn(roomId)).toEqual(['with the bot', 'by the alias alone']));
  });
});

describe('transactions', () => {
  test('a bridge hears a room while one of its users is in it, however late it listens', async () => {
    mode = 'down';
    const roomId = await alice.createRoom();
    await alice.send(roomId, 'before');
    await bot.post(as(GHOST, `/join/${enc(roomId)}`));
    await alice.send(roomId, 'during');
    await bot.put(as(GHOST, `/rooms/${enc(roomId)}/send/m.room.message/1?ts=1000`), {
      msgtype: 'm.text',
      body: 'from afar',
    });
    await bot.post(as(GHOST, `/rooms/${enc(roomId)}/leave`));
    await alice.send(roomId, 'after');
    await alice.invite(roomId, GHOST);
    mode = 'up';
    await bot.post(PING);
    await eventually(() =>
      received.events.some((event) => event.room_id === roomId && event.content.membership === 'invite'),
    );
    expect(bodiesIn(roomId)).toEqual(['during', 'from afar']);
    expect(received.events.find(({ content }) => content.body === 'from afar')).toMatchObject({
      sender: GHOST,
      origin_server_ts: 1000,
    });
  });

  test('a lost acknowledgement and a restart repeat the transaction ID, so each event arrives once and in order', async () => {
    const roomId = await bridgedRoom();
    const bodies = Array.from({ length: 120 }, (_, n) => `m${n}`);
    await alice.send(roomId, bodies[0]);
    await eventually(() => bodiesIn(roomId).length === 1);
    mode = 'lose';
    for (const body of bodies.slice(1)) await alice.send(roomId, body);
    await eventually(() => bodiesIn(roomId).length > 1);
    await server.stop();
    const { length } = received.transactions;
    mode = 'up';
    await server.resume();
    await eventually(() => bodiesIn(roomId).includes('m119'));
    expect(bodiesIn(roomId)).toEqual(bodies);
    expect(received.transactions[length]).toBe(received.transactions[length - 1]);
    expect(received.transactions.length - length).toBeLessThan(10);
  });

  test("typing, presence and public receipts arrive, and other users' private receipts do not", async () => {
    const [roomId, unbridged] = [await bridgedRoom(), await alice.createRoom()];
    const eventId = await alice.send(roomId, 'read me');
    for (const type of ['m.read.private', 'm.read'])
      await alice.post(`/rooms/${enc(roomId)}/receipt/${type}/${enc(eventId)}`);
    const ofType = (type) => received.ephemeral.filter((event) => event.type === type);
    await eventually(() => ofType('m.receipt').length > 0);
    expect(ofType('m.receipt')).toEqual([
      {
        type: 'm.receipt',
        room_id: roomId,
        content: { [eventId]: { 'm.read': { [alice.userId]: { ts: expect.any(Number) } } } },
      },
    ]);
    for (const id of [unbridged, roomId])
      await alice.put(`/rooms/${enc(id)}/typing/${alice.userId}`, { typing: true, timeout: 60_000 });
    await alice.put(`/presence/${alice.userId}/status`, { presence: 'online', status_msg: 'here' });
    await eventually(() => ofType('m.presence').some(({ content }) => content.status_msg === 'here'));
    expect(ofType('m.typing')).toEqual([{ type: 'm.typing', room_id: roomId, content: { user_ids: [alice.userId] } }]);
  });
});

test('a ping reports what the bridge answered, and only to the bridge', async () => {
  expect(await bot.post(PING, { transaction_id: 'good' })).toEqual({ duration_ms: expect.any(Number) });
  expect(await bot.request('POST', PING, { transaction_id: 'bad' })).toMatchObject({
    status: 502,
    body: { errcode: 'M_BAD_STATUS', status: 418 },
  });
  expect(await alice.refusal('POST', PING, {})).toBe('403 M_FORBIDDEN');
});

test("third-party look-ups reach the bridge, on its legacy path too, without the user's token", async () => {
  expect(await alice.get('/thirdparty/protocols')).toEqual({
    irc: { icon: 'mxc://a/b', instances: [{ network_id: 'net', instance_id: 'irc|net' }] },
  });
  expect(await server.anonymous().get(`/thirdparty/user/irc?nick=a%26b&access_token=${alice.token}`)).toEqual([
    { userid: GHOST, protocol: 'irc', fields: { nick: 'a&b' } },
  ]);
  for (const path of ['protocol/xmpp', 'location/irc', 'user?userid=@a:b']) {
    expect(await alice.refusal('GET', `/thirdparty/${path}`)).toBe('404 M_NOT_FOUND');
  }
});

describe('registration files', () => {
  const variant = (changes) => stringify({ ...registration.getOutput(), ...changes });

  test.each([
    [{ hs_token: undefined }, '"hs_token" is missing'],
    [{ url: 'ftp://example.org' }, '"url" has a wrong value'],
    [{ namespaces: { users: [{ regex: '(' }] } }, 'Invalid regular expression'],
  ])('a wrong file stops the start with its cause (%#)', async (changes, cause) => {
    await expect(TestServer.start({ app_services: [fileOf(variant(changes))] })).rejects.toThrow(cause);
  });

  test('two services cannot share a token', async () => {
    const files = [variant({}), variant({ id: 'other' })].map(fileOf);
    await expect(TestServer.start({ app_services: files })).rejects.toThrow('same id or as_token');
  });

  test('a file in UTF-16 loads, and a ping says why a service cannot be reached', async () => {
    const silent = Buffer.from(`\ufeff${variant({ url: null })}`.replaceAll('\n', '\r\n'), 'utf16le');
    const absent = variant({ id: 'gone', as_token: 'gone', url: `http://127.0.0.1:${await freePort()}` });
    const other = await TestServer.start({ app_services: [silent, absent].map(fileOf) });
    expect(await new Client(other.url, bot.token).refusal('POST', PING, {})).toBe('400 M_URL_NOT_SET');
    expect(await new Client(other.url, 'gone').refusal('POST', PING.replace('irc', 'gone'), {})).toBe(
      '502 M_CONNECTION_FAILED',
    );
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());

test.each(['_irc_MaryAnn', '_irc_[Away]|x'])('the name %s stays as the bridge gave it', async (username) => {
  const userId = `@${username}:localhost`;
  expect((await registerGhost(username)).user_id).toBe(userId);
  expect((await bot.get(as(userId, '/account/whoami'))).user_id).toBe(userId);
  const identifier = { type: 'm.id.user', user: username };
  expect((await bot.post('/login', { type: 'm.login.application_service', identifier })).user_id).toBe(userId);
});
