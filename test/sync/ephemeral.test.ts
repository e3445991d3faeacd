import { beforeAll, describe, expect, test } from 'vitest';
import { accountDataPositions } from '../../src/projections/views/account-data.js';
import { receiptsAfter } from '../../src/projections/views/receipts.js';
import { Presence } from '../../src/services/sync/live/presence.js';
import { enc, PASSWORD } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { ephemeral, follower, LONG, pair, receipt, setData, setPresence, type, untilWaiting } from './support.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

describe('account data', () => {
  test('arrives once, with its latest content, and keeps odd keys and fractions', async () => {
    const { bob, room } = await pair(server);
    const next = await follower(bob);
    await setData(bob, '__proto__', { n: 1 });
    await setData(bob, '__proto__', { n: 2.5 });
    await setData(bob, 'org.example', { here: true }, room);
    const answer = await next();
    expect(answer.account_data.events).toEqual([{ type: '__proto__', content: { n: 2.5 } }]);
    expect(answer.rooms.join[room].account_data.events).toEqual([{ type: 'org.example', content: { here: true } }]);
    expect((await next()).account_data.events).toEqual([]);
    expect((await bob.sync()).account_data.events.map((event) => event.type)).toEqual(['__proto__', 'm.push_rules']);
  });

  test("is its owner's alone, and the server's own types cannot be set", async () => {
    const { alice, bob, room } = await pair(server);
    const base = `/user/${enc(bob.userId)}`;
    expect(await alice.refusal('GET', `${base}/account_data/x`)).toBe('403 M_FORBIDDEN');
    expect(await bob.refusal('GET', `${base}/account_data/x`)).toBe('404 M_NOT_FOUND');
    expect(await bob.refusal('PUT', `${base}/rooms/nonsense/account_data/x`, {})).toBe('400 M_INVALID_PARAM');
    expect(await bob.refusal('PUT', `${base}/rooms/${enc(room)}/account_data/m.fully_read`, {})).toBe('405 M_BAD_JSON');
    expect(await bob.refusal('PUT', `${base}/account_data/x`, { text: 'x'.repeat(600_000) })).toBe('413 M_TOO_LARGE');
  });

  test('keeps every tag that is set at the same time', async () => {
    const { bob, room } = await pair(server);
    const path = `/user/${enc(bob.userId)}/rooms/${enc(room)}/tags`;
    await Promise.all(['u.a', 'u.b', 'u.c'].map((tag) => bob.put(`${path}/${tag}`, { order: 0.5 })));
    await bob.ok('DELETE', `${path}/u.b`);
    const tags = { 'u.a': { order: 0.5 }, 'u.c': { order: 0.5 } };
    expect(await bob.get(path)).toEqual({ tags });
    expect((await bob.sync()).rooms.join[room].account_data.events).toEqual([{ type: 'm.tag', content: { tags } }]);
  });

  test('goes with the account, as do private receipts', async () => {
    const { alice, bob, room } = await pair(server);
    await setData(bob, 'org.example', { secret: 1 });
    await receipt(bob, room, await alice.send(room, 'a'), 'm.read.private');
    expect(await accountDataPositions(server.node.views, bob.userId)).toHaveLength(1);
    const auth = { type: 'm.login.password', identifier: { type: 'm.id.user', user: bob.userId }, password: PASSWORD };
    await bob.post('/account/deactivate', { auth });
    expect(await accountDataPositions(server.node.views, bob.userId)).toEqual([]);
    expect(await receiptsAfter(server.node.views, room, 0)).toEqual([]);
  });
});

describe('receipts', () => {
  test('are public or private, and never move back', async () => {
    const { alice, bob, room } = await pair(server);
    const [first, second] = [await alice.send(room, 'a'), await alice.send(room, 'b')];
    const [ofAlice, ofBob] = [await follower(alice), await follower(bob)];
    await receipt(bob, room, first);
    await receipt(bob, room, second, 'm.read.private');
    await receipt(bob, room, first, 'm.read.private');
    const read = { [bob.userId]: { ts: expect.any(Number) } };
    expect(ephemeral(await ofAlice(), room, 'm.receipt')).toEqual({ [first]: { 'm.read': read } });
    const own = await ofBob();
    expect(ephemeral(own, room, 'm.receipt')).toEqual({
      [first]: { 'm.read': read },
      [second]: { 'm.read.private': read },
    });
    expect(own.rooms.join[room].unread_notifications.notification_count).toBe(0);
  });

  test('for the last event that sync delivered clear the unread count', async () => {
    const { alice, bob, room } = await pair(server);
    const next = await follower(bob);
    await Promise.all(['a', 'b', 'c'].map((text) => alice.send(room, text)));
    const { timeline, unread_notifications } = (await next()).rooms.join[room];
    expect(unread_notifications.notification_count).toBe(3);
    const last = timeline.events.at(-1).event_id;
    await bob.post(`/rooms/${enc(room)}/read_markers`, { 'm.read': last, 'm.fully_read': last });
    expect((await next()).rooms.join[room]).toMatchObject({
      unread_notifications: { notification_count: 0 },
      account_data: { events: [{ type: 'm.fully_read', content: { event_id: last } }] },
    });
  });

  test('stand side by side in threads, however many there are', async () => {
    const { alice, bob, room } = await pair(server);
    const roots = await Promise.all(Array.from({ length: 30 }, (_, index) => alice.send(room, String(index))));
    const since = (await alice.sync()).next_batch;
    for (const root of roots) await receipt(bob, room, root, 'm.read', { thread_id: root });
    const reply = await alice.send(room, { body: 'r', 'm.relates_to': { rel_type: 'm.thread', event_id: roots[0] } });
    await receipt(bob, room, reply, 'm.read', { thread_id: roots[0] });
    for (const answer of [await alice.sync(), await alice.sync({ since })]) {
      const content = ephemeral(answer, room, 'm.receipt');
      expect(Object.keys(content)).toEqual([...roots.slice(1), reply]);
      expect(content[reply]['m.read'][bob.userId].thread_id).toBe(roots[0]);
    }
  });

  test('need a member, an event of the room, and the right thread', async () => {
    const { alice, bob, room } = await pair(server);
    const [here, other] = [await alice.send(room, 'a'), await alice.send(room, 'b')];
    const elsewhere = await alice.send(await alice.createRoom(), 'c');
    const refusal = (client, eventId, body = {}, name = 'm.read') =>
      client.refusal('POST', `/rooms/${enc(room)}/receipt/${name}/${enc(eventId)}`, body);
    expect(await refusal(await server.register(), here)).toBe('403 M_FORBIDDEN');
    expect(await refusal(bob, elsewhere)).toBe('404 M_NOT_FOUND');
    for (const thread_id of [other, '', 7]) expect(await refusal(bob, here, { thread_id })).toBe('400 M_INVALID_PARAM');
    expect(await refusal(bob, here, {}, 'm.unknown')).toBe('400 M_INVALID_PARAM');
  });
});

describe('typing', () => {
  test('wakes the room, and ends by request, by lapse and by leaving', async () => {
    const { alice, bob, room } = await pair(server);
    const next = await follower(alice, { timeout: LONG });
    const typists = async (answer = next()) => ephemeral(await answer, room, 'm.typing')?.user_ids;
    for (const end of [() => type(bob, room, false), () => type(bob, room, true, 1), () => bob.leave(room)]) {
      const waiting = next();
      await untilWaiting(server, alice.userId);
      await type(bob, room, true);
      expect(await typists(waiting)).toEqual([bob.userId]);
      await end();
      expect(await typists()).toEqual([]);
    }
    expect(await bob.refusal('PUT', `/rooms/${enc(room)}/typing/${enc(bob.userId)}`, { typing: true })).toBe(
      '403 M_FORBIDDEN',
    );
  });

  test('that a restart has lost is cleared, once', async () => {
    const { alice, bob, room } = await pair(server);
    await type(bob, room, true);
    const next = await follower(alice);
    await server.restart();
    expect(ephemeral(await next(), room, 'm.typing')).toEqual({ user_ids: [] });
    expect((await next()).rooms).toBeUndefined();
  });
});

describe('presence', () => {
  const statesIn = (answer) => answer.presence.events.map(({ sender, content }) => [sender, content.presence]);

  test('reaches those who share a room, or come to, and nobody else', async () => {
    const { alice, bob, room } = await pair(server);
    const carol = await server.register();
    const [ofBob, ofCarol] = [await follower(bob), await follower(carol)];
    const waiting = ofBob({ timeout: LONG });
    await untilWaiting(server, bob.userId);
    await setPresence(alice, 'unavailable', 'At lunch');
    expect((await waiting).presence.events).toMatchObject([
      { sender: alice.userId, content: { status_msg: 'At lunch' } },
    ]);
    expect(statesIn(await ofCarol())).toEqual([]);
    expect(await carol.refusal('GET', `/presence/${enc(alice.userId)}/status`)).toBe('403 M_FORBIDDEN');

    await setPresence(carol, 'online');
    await ofCarol();
    await carol.join(room);
    expect(statesIn(await ofCarol())).toEqual([[alice.userId, 'unavailable']]);
    expect(statesIn(await ofBob())).toEqual([[carol.userId, 'online']]);
    expect(statesIn(await ofBob())).toEqual([]);
    expect((await carol.get(`/presence/${enc(alice.userId)}/status`)).status_msg).toBe('At lunch');
  });

  test('does not flap between devices that disagree, and lapses when they stop syncing', async () => {
    const { alice, bob } = await pair(server);
    const phone = await alice.login();
    const next = await follower(bob);
    await alice.sync();
    expect(statesIn(await next())).toEqual([[alice.userId, 'online']]);
    await phone.sync({ set_presence: 'unavailable' });
    await alice.sync();
    expect(statesIn(await next())).toEqual([]);
    server.node.service(Presence).sweep(Date.now() + 3600_000);
    expect(statesIn(await next())).toEqual([[alice.userId, 'offline']]);
  });

  test('can be turned off', async () => {
    const { alice, bob } = await pair(await TestServer.start({ presence: false }));
    await setPresence(alice, 'online');
    expect(statesIn(await bob.sync())).toEqual([]);
  });
});

test('a replay gives the same views', () => server.expectReplayToMatch());
