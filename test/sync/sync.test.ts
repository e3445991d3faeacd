import { beforeAll, describe, expect, test } from 'vitest';
import { streamToken } from '../../src/projections/read/tokens.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { bodies, follower, LONG, members, pair, setData, slots, untilWaiting } from './support.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

const limit = (count, room = {}) => ({ room: { timeline: { limit: count }, ...room } });
const LAZY = { state: { lazy_load_members: true } };
const sendAll = async (client, room, ...texts) => {
  for (const text of texts) await client.send(room, text);
};

describe('an initial sync', () => {
  test('has the last events, and the state before them', async () => {
    const { alice, bob, room } = await pair(server, { name: 'Old' });
    await alice.send(room, 'one');
    await alice.setState(room, 'm.room.name', { name: 'New' });
    await alice.send(room, 'two');
    const { timeline, state, summary } = (await bob.sync({ filter: limit(2) })).rooms.join[room];
    expect(timeline).toMatchObject({
      limited: true,
      events: [{ content: { name: 'New' } }, { content: { body: 'two' } }],
    });
    expect(timeline.events[0].unsigned.prev_content).toEqual({ name: 'Old' });
    expect(state.events.find(({ type }) => type === 'm.room.name').content.name).toBe('Old');
    expect(members(state.events)).toEqual([alice.userId, bob.userId].sort());
    expect(summary).toEqual({ 'm.joined_member_count': 2, 'm.invited_member_count': 0 });
  });

  test('of a whole room is not limited and has no state block', async () => {
    const { alice, bob, room } = await pair(server);
    const { timeline, state, summary } = (await bob.sync({ filter: limit(50) })).rooms.join[room];
    expect([timeline.limited, timeline.events[0].type, state.events]).toEqual([false, 'm.room.create', []]);
    expect(timeline.prev_batch).toBeTypeOf('string');
    expect(summary['m.heroes']).toEqual([alice.userId]);
  });

  test('loads only the senders and the user when it is lazy', async () => {
    const { alice, bob, room } = await pair(server, { name: 'Named' });
    const carol = await server.register();
    await carol.join(room);
    await carol.send(room, 'hello');
    const { state } = (await bob.sync({ filter: limit(1, LAZY) })).rooms.join[room];
    expect(members(state.events)).toEqual([bob.userId, carol.userId].sort());
    expect(slots(state.events)).toContain('m.room.power_levels');
    expect(members(state.events)).not.toContain(alice.userId);
  });
});

describe('an incremental sync', () => {
  test('with nothing to say still has presence events and key counts', async () => {
    const { bob } = await pair(server);
    const answer = await (await follower(bob))();
    expect(answer.rooms).toBeUndefined();
    expect(answer).toMatchObject({
      presence: { events: [] },
      device_one_time_keys_count: { signed_curve25519: 0 },
      device_unused_fallback_key_types: [],
    });
  });

  test('shows the transaction ID to the sending device alone', async () => {
    const { alice, bob, room } = await pair(server);
    const followers = await Promise.all([alice, await alice.login(), bob].map((client) => follower(client)));
    const ids = [];
    for (const txnId of ['A', 'B', 'A']) ids.push(await alice.send(room, txnId, 'm.room.message', txnId));
    const seen = await Promise.all(followers.map(async (next) => (await next()).rooms.join[room].timeline.events));
    expect(seen[0].map(({ event_id }) => event_id)).toEqual(ids.slice(0, 2));
    expect(seen.map((events) => events[0].unsigned.transaction_id)).toEqual(['A', undefined, undefined]);
  });

  test('has whoever joined inside a gap in its state, also when it is lazy', async () => {
    const { alice, bob, room } = await pair(server, { name: 'Named' });
    const next = await follower(bob, { filter: limit(2, LAZY) });
    const carol = await server.register();
    await carol.join(room);
    await sendAll(alice, room, 'a', 'b', 'c');
    const { timeline, state } = (await next()).rooms.join[room];
    expect([timeline.limited, bodies(timeline.events)]).toEqual([true, ['b', 'c']]);
    expect(members(state.events)).toEqual([alice.userId, carol.userId].sort());
  });

  test('gives tokens between which /messages has the gap and nothing else', async () => {
    const { alice, bob, room } = await pair(server);
    await alice.send(room, 'before');
    const since = (await bob.sync()).next_batch;
    await sendAll(alice, room, 'a', 'b', 'c', 'd');
    const { prev_batch } = (await bob.sync({ since, filter: limit(2) })).rooms.join[room].timeline;
    const page = await bob.get(`/rooms/${enc(room)}/messages?dir=b&from=${prev_batch}&to=${since}`);
    expect(bodies(page.chunk)).toEqual(['b', 'a']);
  });

  test('carries state that the timeline filter hides', async () => {
    const { alice, bob, room } = await pair(server);
    const next = await follower(bob, { filter: { room: { timeline: { types: ['m.room.mess*'] } } } });
    await alice.send(room, 'a');
    await alice.setState(room, 'm.room.topic', { topic: 'Hidden' });
    const { timeline, state } = (await next()).rooms.join[room];
    expect([timeline.limited, bodies(timeline.events), slots(state.events)]).toEqual([false, ['a'], ['m.room.topic']]);
  });

  test.each([
    ['use_state_after', 'state_after'],
    ['org.matrix.msc4222.use_state_after', 'org.matrix.msc4222.state_after'],
  ])('with %s has the state at the end of the timeline', async (parameter, key) => {
    const { alice, bob, room } = await pair(server);
    const next = await follower(bob, { [parameter]: true });
    for (const topic of ['first', 'second']) await alice.setState(room, 'm.room.topic', { topic });
    const section = (await next()).rooms.join[room];
    expect(section.state).toBeUndefined();
    expect(section[key].events).toMatchObject([{ content: { topic: 'second' } }]);
  });

  test('with full_state has all the state, only new events, and does not wait', async () => {
    const { bob, room } = await pair(server);
    const { timeline, state } = (await (await follower(bob))({ full_state: true, timeout: 300_000 })).rooms.join[room];
    expect(timeline.events).toEqual([]);
    expect(slots(state.events)).toContain('m.room.create');
  });

  test('delivers every event once and in order while others are being sent', async () => {
    const { alice, bob, room } = await pair(server);
    const rooms = [room, await alice.createRoom()];
    await bob.join(rooms[1]);
    const next = await follower(bob, { filter: limit(1000), timeout: LONG });
    const texts = Array.from({ length: 70 }, (_, index) => String(index));
    const sending = Promise.all(rooms.map((one) => sendAll(alice, one, ...texts)));
    const seen = rooms.map(() => []);
    while (seen.some((list) => list.at(-1) !== '69')) {
      const { join } = (await next()).rooms;
      for (const [index, one] of rooms.entries()) seen[index].push(...bodies(join[one]?.timeline.events));
    }
    await sending;
    expect(seen).toEqual([texts, texts]);
  });

  test('starts over for a token from beyond the end of the log', async () => {
    const { bob, room } = await pair(server);
    const answer = await bob.sync({ since: streamToken(10 ** 9), timeout: 300_000, filter: limit(50) });
    expect(answer.rooms.join[room].timeline.limited).toBe(true);
    expect((await bob.sync({ since: answer.next_batch })).rooms).toBeUndefined();
  });
});

describe('a long poll', () => {
  test('is woken by its own rooms and by no others', async () => {
    const { alice, bob, room } = await pair(server);
    const elsewhere = await alice.createRoom();
    const waiting = (await follower(bob))({ timeout: LONG });
    const feed = await untilWaiting(server, bob.userId);
    const { version } = feed;
    await alice.send(elsewhere, 'not for Bob');
    await alice.sync({ set_presence: 'offline' });
    expect(feed.version).toBe(version);
    await alice.send(room, 'for Bob');
    expect(bodies((await waiting).rooms.join[room].timeline.events)).toEqual(['for Bob']);
  });

  test('is woken by a to-device message', async () => {
    const { alice, bob } = await pair(server);
    const next = await follower(bob);
    const waiting = next({ timeout: LONG });
    await untilWaiting(server, bob.userId);
    await alice.put('/sendToDevice/m.test/1', { messages: { [bob.userId]: { '*': { n: 1 } } } });
    expect((await waiting).to_device.events).toMatchObject([{ content: { n: 1 } }]);
    expect((await next()).to_device.events).toEqual([]);
  });

  test('ends when its device logs out', async () => {
    const { bob } = await pair(server);
    const waiting = (await follower(bob))({ timeout: 300_000 });
    await untilWaiting(server, bob.userId);
    await bob.post('/logout');
    expect((await waiting).rooms).toBeUndefined();
  });
});

describe('memberships', () => {
  test('go from invite to join to leave, and nothing is shown after that', async () => {
    const [alice, bob] = await Promise.all([server.register(), server.register()]);
    const room = await alice.createRoom({ preset: 'private_chat', name: 'Secret' });
    const next = await follower(bob);
    const waiting = next({ timeout: LONG });
    await alice.invite(room, bob.userId);
    const { events } = (await waiting).rooms.invite[room].invite_state;
    expect(slots(events)).toEqual(expect.arrayContaining(['m.room.name', `m.room.member ${bob.userId}`]));

    expect(events.find(({ type }) => type === 'm.room.create').origin_server_ts).toBeTypeOf('number');

    await bob.join(room);
    const joined = (await next()).rooms.join[room];
    expect(slots([...joined.state.events, ...joined.timeline.events])).toContain('m.room.create');

    await alice.send(room, 'during');
    await bob.leave(room);
    await alice.send(room, 'after');
    await alice.setState(room, 'm.room.topic', { topic: 'after' });
    const left = (await next()).rooms.leave[room];
    expect(left.timeline.events).toMatchObject([{ content: { body: 'during' } }, { content: { membership: 'leave' } }]);
    expect(left.state.events).toEqual([]);
    expect((await next()).rooms).toBeUndefined();

    expect((await bob.sync()).rooms).toBeUndefined();
    const archived = (await bob.sync({ filter: limit(0, { include_leave: true }) })).rooms.leave[room];
    expect(slots(archived.state.events)).toContain('m.room.name');
    expect(JSON.stringify(archived)).not.toContain('"after"');
    await bob.post(`/rooms/${enc(room)}/forget`);
    expect((await bob.sync({ filter: limit(1, { include_leave: true }) })).rooms).toBeUndefined();
  });

  test('show whoever turns an invite down nothing but that', async () => {
    const [alice, bob] = await Promise.all([server.register(), server.register()]);
    const room = await alice.createRoom({ preset: 'private_chat', invite: [bob.userId] });
    const next = await follower(bob);
    await alice.send(room, 'private');
    await bob.leave(room);
    const { timeline, state } = (await next()).rooms.leave[room];
    expect([timeline.events, state.events]).toMatchObject([[{ content: { membership: 'leave' } }], []]);
  });

  test('show a knock', async () => {
    const [alice, bob] = await Promise.all([server.register(), server.register()]);
    const room = await alice.createRoom({
      initial_state: [{ type: 'm.room.join_rules', content: { join_rule: 'knock' } }],
    });
    await bob.post(`/knock/${enc(room)}`);
    expect((await bob.sync()).rooms.knock[room].knock_state.events.at(-1).content.membership).toBe('knock');
  });

  test('keep history from before the join hidden where the room says so', async () => {
    const [alice, bob] = await Promise.all([server.register(), server.register()]);
    const room = await alice.createRoom();
    await alice.setState(room, 'm.room.history_visibility', { history_visibility: 'joined' });
    await alice.send(room, 'hidden');
    await alice.setState(room, 'm.room.topic', { topic: 'Set while hidden' });
    await bob.join(room);
    const { timeline, state } = (await bob.sync({ filter: limit(50) })).rooms.join[room];
    expect(bodies(timeline.events)).toEqual([]);
    expect(slots(state.events)).toContain('m.room.topic');
  });
});

test("an ignored user's messages and invites do not arrive", async () => {
  const { alice, bob, room } = await pair(server);
  await setData(bob, 'm.ignored_user_list', { ignored_users: { [alice.userId]: {} } });
  const next = await follower(bob);
  await alice.send(room, 'unwanted');
  await alice.createRoom({ invite: [bob.userId] });
  expect((await next()).rooms).toBeUndefined();
});

describe('filters', () => {
  test('are stored once, for their owner alone, and applied by ID', async () => {
    const { alice, bob, room } = await pair(server);
    await alice.send(room, 'kept');
    const path = `/user/${enc(bob.userId)}/filter`;
    const filter = { event_fields: ['content.body'], room: { timeline: { limit: 1 }, state: { types: [] } } };
    const { filter_id } = await bob.post(path, filter);
    expect(await bob.post(path, filter)).toEqual({ filter_id });
    expect(await bob.get(`${path}/${filter_id}`)).toEqual(filter);
    expect(await alice.refusal('GET', `${path}/${filter_id}`)).toBe('403 M_FORBIDDEN');
    const { timeline, state } = (await bob.sync({ filter: filter_id })).rooms.join[room];
    expect([timeline.events, state.events]).toEqual([[{ content: { body: 'kept' } }], []]);
    expect((await bob.sync({ filter: { room: { not_rooms: [room] } } })).rooms).toBeUndefined();
  });

  test('can ask for events as servers exchange them', async () => {
    const { bob, room } = await pair(server);
    const { timeline } = (await bob.sync({ filter: { event_format: 'federation', ...limit(1) } })).rooms.join[room];
    expect(timeline.events).toMatchObject([
      { room_id: room, prev_events: [expect.any(String)], content: { membership: 'join' } },
    ]);
  });

  test('and tokens of the wrong form are refused', async () => {
    const bob = await server.register();
    for (const query of ['since=nonsense', 'filter=unknown', 'timeout=soon', 'set_presence=asleep']) {
      expect(await bob.refusal('GET', `/sync?${query}`)).toBe('400 M_INVALID_PARAM');
    }
    for (const filter of [{ room: 1 }, { presence: { types: 'x' } }, { room: { rooms: ['x'] } }, limit(-1)]) {
      expect(await bob.refusal('POST', `/user/${enc(bob.userId)}/filter`, filter)).toBe('400 M_BAD_JSON');
    }
  });
});

describe('the deprecated endpoints', () => {
  test('give a snapshot, what follows it, and single events', async () => {
    const { alice, bob, room } = await pair(server);
    const first = await alice.send(room, 'first');
    const { end, rooms } = await bob.get('/initialSync?limit=1');
    expect(rooms).toMatchObject([{ room_id: room, membership: 'join', messages: { chunk: [{ event_id: first }] } }]);
    await sendAll(alice, room, 'second', 'third');
    const page = await bob.get(`/events?from=${end}`);
    expect(page.chunk).toMatchObject([{ room_id: room, content: { body: 'second' } }, { content: { body: 'third' } }]);
    expect((await bob.get(`/events?from=${page.end}&timeout=0`)).chunk).toEqual([]);
    expect((await bob.get(`/events/${enc(first)}`)).content.body).toBe('first');
    expect(await (await server.register()).refusal('GET', `/events/${enc(first)}`)).toBe('404 M_NOT_FOUND');
  });

  test('let anyone follow a room that is world-readable, and no other', async () => {
    const [alice, onlooker] = await Promise.all([server.register(), server.register()]);
    const room = await alice.createRoom();
    const path = `/events?room_id=${enc(room)}&timeout=${LONG}`;
    expect(await onlooker.refusal('GET', path)).toBe('403 M_FORBIDDEN');
    await alice.setState(room, 'm.room.history_visibility', { history_visibility: 'world_readable' });
    const waiting = onlooker.get(path);
    await untilWaiting(server, room);
    await alice.send(room, 'in the open');
    expect(bodies((await waiting).chunk)).toEqual(['in the open']);
  });
});

test('a token outlives a restart that rebuilds the views', async () => {
  const { alice, bob, room } = await pair(server);
  const next = await follower(bob);
  await alice.send(room, 'across');
  await server.restart({ deleteViews: true });
  expect(bodies((await next()).rooms.join[room].timeline.events)).toEqual(['across']);
  await server.expectReplayToMatch();
});
