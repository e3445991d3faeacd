import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { atEnd, eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

let server;
beforeAll(async () => {
  server = await TestServer.start({ federation: { allowed_ranges: ['127.0.0.0/8'] } });
});

async function startGateway() {
  const gateway = { url: '', status: 200, rejected: [], attempts: 0, received: [] };
  const http = createServer(async (request, response) => {
    const { notification } = await json(request);
    gateway.attempts++;
    if (gateway.status === 200) gateway.received.push(notification);
    response.writeHead(gateway.status).end(JSON.stringify({ rejected: gateway.rejected }));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => http.close().closeAllConnections());
  gateway.url = `http://127.0.0.1:${http.address().port}/_matrix/push/v1/notify`;
  return gateway;
}

const pusherFor = ({ url }, pushkey, data = {}) => ({
  kind: 'http',
  app_id: 'org.example.app',
  app_display_name: 'App',
  device_display_name: 'Phone',
  lang: 'en',
  pushkey,
  data: { url, ...data },
});

async function setUp(data = {}, on = server) {
  const [alice, bob, gateway] = await Promise.all([on.register(), on.register(), startGateway()]);
  const roomId = await alice.createRoom({ name: 'Garden' });
  await bob.join(roomId);
  await alice.send(roomId, { msgtype: 'm.notice', body: 'before the pusher' });
  await bob.post('/pushers/set', pusherFor(gateway, bob.userId, data));
  return { alice, bob, gateway, roomId };
}

const pushed = (gateway, count) => eventually(() => gateway.received.length >= count && gateway.received);
const eventIds = (pushes) => pushes.map(({ event_id }) => event_id);

test('the gateway gets messages, invites and the lower badge after a receipt', async () => {
  const { alice, bob, gateway, roomId } = await setUp({ extra: 1 });
  await alice.setState(roomId, 'm.room.member', { membership: 'join', displayname: 'Alice' }, alice.userId);
  await bob.send(roomId, 'my own');
  const eventId = await alice.send(roomId, 'hello');
  const device = { app_id: 'org.example.app', pushkey: bob.userId, pushkey_ts: expect.any(Number), data: { extra: 1 } };
  expect(await pushed(gateway, 1)).toEqual([
    {
      id: eventId,
      event_id: eventId,
      room_id: roomId,
      room_name: 'Garden',
      type: 'm.room.message',
      sender: alice.userId,
      sender_display_name: 'Alice',
      content: { msgtype: 'm.text', body: 'hello' },
      prio: 'high',
      counts: { unread: 1 },
      devices: [{ ...device, tweaks: { highlight: false, sound: 'default' } }],
    },
  ]);
  await bob.post(`/rooms/${enc(roomId)}/receipt/m.read/${enc(eventId)}`);
  expect((await pushed(gateway, 2))[1]).toEqual({
    id: '',
    type: null,
    sender: '',
    prio: 'low',
    counts: { unread: 0 },
    devices: [device],
  });
  const other = await alice.createRoom({ invite: [bob.userId] });
  expect((await pushed(gateway, 3))[2]).toMatchObject({ room_id: other, user_is_target: true, counts: { unread: 1 } });
  await bob.join(other);
  const later = await alice.send(other, 'welcome');
  expect((await pushed(gateway, 4))[3].event_id).toBe(later);
});

test('event_id_only leaves out all that was said', async () => {
  const { alice, gateway, roomId } = await setUp({ format: 'event_id_only' });
  await alice.send(roomId, 'private');
  const [push] = await pushed(gateway, 1);
  expect(Object.keys(push).sort()).toEqual(['counts', 'devices', 'event_id', 'prio', 'room_id']);
});

test('a failing gateway holds up no other, and gets its pushes in order after a restart, less the redacted', async () => {
  const { alice, bob, gateway, roomId } = await setUp();
  const healthy = await startGateway();
  await bob.post('/pushers/set', pusherFor(healthy, 'second'));
  gateway.status = 503;
  const sent = [];
  for (const text of ['one', 'two', 'three']) sent.push(await alice.send(roomId, text));
  await pushed(healthy, 3);
  await eventually(() => gateway.attempts >= 2);
  await alice.redact(roomId, sent[1]);
  await server.restart({ deleteViews: true });
  gateway.status = 200;
  sent.push(await alice.send(roomId, 'four'));
  expect(eventIds(await pushed(gateway, 3))).toEqual([sent[0], sent[2], sent[3]]);
  expect(eventIds(await pushed(healthy, 4))).toEqual(sent);
});

test('a rejected pushkey, a logout and another user with the pushkey each remove the pusher', async () => {
  const { alice, bob, gateway, roomId } = await setUp();
  const keys = async () => (await bob.get('/pushers')).pushers.map(({ pushkey }) => pushkey);
  expect((await bob.get('/pushers')).pushers).toEqual([pusherFor(gateway, bob.userId)]);
  gateway.rejected = [bob.userId];
  await alice.send(roomId, 'hello');
  await eventually(async () => (await keys()).length === 0);

  const phone = await bob.login();
  for (const pushkey of ['a', 'b', 'c']) await phone.post('/pushers/set', pusherFor(gateway, pushkey));
  await alice.post('/pushers/set', pusherFor(gateway, 'a'));
  await alice.post('/pushers/set', { ...pusherFor(gateway, 'b'), append: true });
  await bob.post('/pushers/set', { kind: null, app_id: 'org.example.app', pushkey: 'c' });
  expect(await keys()).toEqual(['b']);
  await phone.post('/logout');
  expect(await keys()).toEqual([]);
});

test('malformed pushers are refused', async () => {
  const [alice, gateway] = [await server.register(), await startGateway()];
  const refusal = (change) => alice.refusal('POST', '/pushers/set', { ...pusherFor(gateway, 'k'), ...change });
  expect(await refusal({ data: {} })).toBe('400 M_MISSING_PARAM');
  expect(await refusal({ data: { url: `${gateway.url}/other` } })).toBe('400 M_INVALID_PARAM');
  expect(await refusal({ kind: 'email' })).toBe('400 M_INVALID_PARAM');
});

test('a gateway on a private address is not called unless its range is allowed', async () => {
  const guarded = await TestServer.start();
  const { alice, gateway, roomId } = await setUp({}, guarded);
  const settled = new Promise((resolve) =>
    guarded.node.views.onRecords((records) => {
      if (records.some(({ type, body }) => type === 'PushesDelivered' && body.backlogs.length === 0)) resolve(0);
    }),
  );
  await alice.send(roomId, 'hello');
  await settled;
  expect(gateway.attempts).toBe(0);
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
