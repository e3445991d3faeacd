import { beforeAll, expect, test } from 'vitest';
import { erase } from '../../src/audit/erase.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { follower, LONG, pair, slider } from './support.js';

const EXTENSION = 'io.element.msc4308.thread_subscriptions';
const CHANGES = '/_matrix/client/unstable/io.element.msc4308/thread_subscriptions?dir=b';
const pathOf = (room, root) =>
  `/_matrix/client/unstable/io.element.msc4306/rooms/${enc(room)}/thread/${enc(root)}/subscription`;

let server;
beforeAll(async () => {
  server = await TestServer.start({ thread_subscriptions: true });
});

async function thread(on = server) {
  const { alice, bob, room } = await pair(on);
  const root = await alice.send(room, 'root');
  const reply = (extra = {}) =>
    alice.send(room, { body: 'reply', 'm.relates_to': { rel_type: 'm.thread', event_id: root }, ...extra });
  return { alice, bob, room, root, reply, path: pathOf(room, root) };
}

test('an automatic subscription gives way to what the user has chosen', async () => {
  const { bob, root, reply, path } = await thread();
  const first = await reply();
  expect(await bob.refusal('PUT', path, { automatic: root })).toBe('400 IO.ELEMENT.MSC4306.M_NOT_IN_THREAD');
  await bob.put(path, { automatic: first });
  expect(await bob.get(path)).toEqual({ automatic: true });
  await bob.put(path);
  await bob.put(path, { automatic: first });
  expect(await bob.get(path)).toEqual({ automatic: false });
  await bob.ok('DELETE', path);
  expect(await bob.refusal('PUT', path, { automatic: first })).toBe(
    '409 IO.ELEMENT.MSC4306.M_CONFLICTING_UNSUBSCRIPTION',
  );
  expect(await bob.refusal('GET', path)).toBe('404 M_NOT_FOUND');
  await bob.put(path, { automatic: await reply() });
  const stranger = await server.register();
  for (const method of ['PUT', 'DELETE']) expect(await stranger.refusal(method, path, {})).toBe('404 M_NOT_FOUND');
  expect(await server.anonymous().refusal('GET', path)).toBe('401 M_MISSING_TOKEN');
  expect(await bob.refusal('PUT', path, { automatic: 'nonsense' })).toBe('400 M_INVALID_PARAM');
});

test('replies notify only subscribers and those whom they mention', async () => {
  const { bob, room, reply, path } = await thread();
  const next = await follower(bob);
  const count = async () => (await next()).rooms.join[room].unread_notifications.notification_count;
  await reply();
  expect(await count()).toBe(1);
  await reply({ 'm.mentions': { user_ids: [bob.userId] } });
  expect(await count()).toBe(2);
  await bob.put(path);
  expect(await count()).toBe(3);
  await bob.ok('DELETE', path);
  expect(await count()).toBe(2);
  await bob.put('/pushrules/global/postcontent/.io.element.msc4306.rule.unsubscribed_thread/enabled', {
    enabled: false,
  });
  expect(await count()).toBe(3);
  expect(await bob.refusal('PUT', '/pushrules/global/postcontent/mine', { actions: [] })).toBe('400 M_INVALID_PARAM');
});

test('sliding sync wakes for a change, and leads on to those that do not fit', async () => {
  const { alice, bob, room, root, path } = await thread();
  const next = slider(bob, { extensions: { [EXTENSION]: { enabled: true, limit: 1 } } });
  await next();
  const [woken] = await Promise.all([next({}, LONG), bob.put(path)]);
  expect(woken.extensions[EXTENSION]).toEqual({
    subscribed: { [room]: { [root]: { automatic: false, bump_stamp: expect.any(Number) } } },
  });
  const other = await alice.send(room, 'another root');
  await bob.put(pathOf(room, other));
  await bob.ok('DELETE', path);
  const { prev_batch, ...latest } = (await next()).extensions[EXTENSION];
  expect(latest).toEqual({ unsubscribed: { [room]: { [root]: { bump_stamp: expect.any(Number) } } } });
  const older = await bob.get(`${CHANGES}&from=${prev_batch}&to=${woken.pos}`);
  expect(older).toEqual({ subscribed: { [room]: { [other]: expect.anything() } } });
  expect(await bob.refusal('GET', `${CHANGES}&from=nonsense`)).toBe('400 M_INVALID_PARAM');
  await erase(server.node.views, { releasedByMs: Date.now() });
  await server.expectReplayToMatch();
});

test('without the setting there are no routes and no rules, and replies notify', async () => {
  const { bob, room, reply, path } = await thread(await TestServer.start());
  await reply();
  expect(await bob.refusal('PUT', path, {})).toBe('404 M_UNRECOGNIZED');
  expect((await bob.get('/pushrules/')).global.postcontent).toBeUndefined();
  expect((await bob.sync()).rooms.join[room].unread_notifications.notification_count).toBe(2);
});
