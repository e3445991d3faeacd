import { beforeAll, describe, expect, it, vi } from 'vitest';
import { send } from '../../src/services/rooms/actions.js';
import { enc, PASSWORD } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { bodies, ids, inRoom, messages, pageThrough, setting, stateOf } from './support.js';

let server, alice, bob;
beforeAll(async () => {
  server = await TestServer.start();
  [alice, bob] = await Promise.all([server.register(), server.register()]);
});

async function sendMany(client, roomId, count, prefix = '') {
  const sent = Array.from({ length: count }, (_, index) => `${prefix}${index}`);
  for (const body of sent)
    await send(server.node, { roomId, sender: client.userId, type: 'm.room.message', content: { body } });
  return sent;
}

describe('sending', () => {
  it('makes two events of the transaction IDs A, B, A, per device and path, and after a restart', async () => {
    const roomId = await alice.createRoom();
    const sendAs = (client, txnId, type = 'm.room.message') => client.send(roomId, txnId, type, txnId);
    const [a, b, again] = [await sendAs(alice, 'A'), await sendAs(alice, 'B'), await sendAs(alice, 'A')];
    expect(again).toBe(a);
    expect(new Set([a, b, await sendAs(await alice.login(), 'A'), await sendAs(alice, 'A', 'other')]).size).toBe(4);
    await server.restart();
    expect(await sendAs(alice, 'A')).toBe(a);
    expect(
      await sendAs(
        await alice.login({ device_id: alice.deviceId }).then((same) => Object.assign(alice, { token: same.token })),
        'B',
      ),
    ).toBe(b);
  });

  it('shows the transaction ID to the sender alone, and the previous content of state to all', async () => {
    const roomId = await alice.createRoom({ name: 'First' });
    await bob.join(roomId);
    await alice.send(roomId, 'text', 'm.room.message', 'mine');
    const renamed = await alice.setState(roomId, 'm.room.name', { name: 'Second' });
    expect(await alice.setState(roomId, 'm.room.name', { name: 'Second' })).toBe(renamed);
    const [own, other] = await Promise.all([alice, bob].map((user) => messages(user, roomId, { dir: 'b', limit: 2 })));
    expect([own, other].map(({ chunk }) => chunk[1].unsigned.transaction_id)).toEqual(['mine', undefined]);
    expect(other.chunk[0].unsigned.prev_content).toEqual({ name: 'First' });
  });

  it.each([
    ['no body', '', '400 M_NOT_JSON'],
    ['broken JSON', '{"a":', '400 M_NOT_JSON'],
    ['a list', '[]', '400 M_BAD_JSON'],
    ['a lone surrogate', '{"a":"\\ud83d"}', '400'],
    ['invalid UTF-8', Buffer.from('{"a":"\xff"}', 'latin1'), '400'],
    ...['1.5', '1.0', '1e10', '9007199254740992'].map((number) => [number, `{"a":${number}}`, '400 M_BAD_JSON']),
    ['too much text', JSON.stringify({ a: 'x'.repeat(65_536) }), '413 M_TOO_LARGE'],
    ['deep nesting', `{"a":${'['.repeat(300)}${']'.repeat(300)}}`, '400 M_BAD_JSON'],
    ['very deep nesting', `{"a":${'['.repeat(30_000)}${']'.repeat(30_000)}}`, '400 M_BAD_JSON'],
  ])('refuses %s and appends nothing', async (_, body, refusal) => {
    const roomId = await alice.createRoom();
    const before = await messages(alice, roomId, { dir: 'b' });
    for (const path of ['send/x/1', 'state/x', 'send/x/2?org.matrix.msc4140.delay=0']) {
      expect(await alice.refusal('PUT', inRoom(roomId, path), body)).toContain(refusal);
    }
    expect(ids((await messages(alice, roomId, { dir: 'b' })).chunk)).toEqual(ids(before.chunk));
  });

  it('takes floats in an old room version, and surrogate pairs in any', async () => {
    const roomId = await alice.createRoom({ room_version: '5' });
    await alice.put(inRoom(roomId, 'state/x'), '{"a":1.5,"b":"\\ud83d\\ude00"}');
    expect(await stateOf(alice, roomId, 'x')).toEqual({ a: 1.5, b: '😀' });
  });

  it("redacts one's own events, and others' only with the power", async () => {
    const roomId = await alice.createRoom();
    await bob.join(roomId);
    const [hers, his] = [await alice.send(roomId, 'hers'), await bob.send(roomId, 'his')];
    expect(await bob.refusal('PUT', inRoom(roomId, `redact/${enc(hers)}/1`))).toBe('403 M_FORBIDDEN');
    const redaction = await bob.send(roomId, { redacts: his }, 'm.room.redaction');
    const { content, unsigned } = await alice.get(inRoom(roomId, `event/${enc(his)}`));
    expect([content, unsigned.redacted_because.event_id]).toEqual([{}, redaction]);
  });
});

describe('paging', () => {
  it('gives every event once, in both directions and at any page size, with no scan', async () => {
    const roomId = await alice.createRoom();
    const sent = await sendMany(alice, roomId, 75);
    const scan = vi.spyOn(server.node.views, 'scan');
    for (const limit of [7, 16, 32, 80, 1000]) {
      expect(bodies(await pageThrough(alice, roomId, { dir: 'f', limit }))).toEqual(sent);
      expect(bodies(await pageThrough(alice, roomId, { dir: 'b', limit }))).toEqual(sent.toReversed());
    }
    expect(scan.mock.calls.filter(([column]) => column.name === 'room_events')).toEqual([]);
    scan.mockRestore();
  });

  it('fills the gap of a limited sync from either end, repeating nothing', async () => {
    const roomId = await alice.createRoom();
    await sendMany(alice, roomId, 3, 'old');
    const { next_batch: since } = await alice.sync();
    const sent = await sendMany(alice, roomId, 12);
    const { timeline } = (await alice.sync({ since, filter: { room: { timeline: { limit: 3 } } } })).rooms.join[roomId];
    await alice.send(roomId, 'later');
    expect(bodies(timeline.events)).toEqual(sent.slice(9));
    const gap = sent.slice(0, 9);
    expect(
      bodies(await pageThrough(alice, roomId, { dir: 'b', limit: 4, from: timeline.prev_batch, to: since })),
    ).toEqual(gap.toReversed());
    expect(
      bodies(await pageThrough(alice, roomId, { dir: 'f', limit: 4, from: since, to: timeline.prev_batch })),
    ).toEqual(gap);
  });

  it('filters, and adds the senders when members are loaded lazily', async () => {
    const roomId = await alice.createRoom();
    await bob.join(roomId);
    await bob.send(roomId, 'wanted');
    await sendMany(alice, roomId, 40);
    const filter = JSON.stringify({ senders: [bob.userId], types: ['*.message'], lazy_load_members: true });
    const { chunk, state } = await messages(alice, roomId, { dir: 'b', limit: 1, filter });
    expect([bodies(chunk), state.map(({ state_key }) => state_key)]).toEqual([['wanted'], [bob.userId]]);
  });

  it('gives the context of an event, with tokens that lead on', async () => {
    const roomId = await alice.createRoom();
    await sendMany(alice, roomId, 3, 'a');
    const eventId = await alice.send(roomId, 'middle');
    await sendMany(alice, roomId, 3, 'b');
    const context = await alice.get(inRoom(roomId, `context/${enc(eventId)}?limit=4`));
    expect(bodies([...context.events_before, context.event, ...context.events_after])).toEqual([
      'a2',
      'a1',
      'middle',
      'b0',
      'b1',
    ]);
    expect(bodies(await pageThrough(alice, roomId, { dir: 'b', from: context.start }))).toEqual(['a0']);
    expect(bodies(await pageThrough(alice, roomId, { dir: 'f', from: context.end }))).toEqual(['b2']);
  });

  it.each(['dir=x', 'dir=b&from=junk', 'dir=b&limit=-1', 'dir=b&filter={'])('refuses %s', async (query) => {
    expect(await alice.refusal('GET', inRoom(await alice.createRoom(), `messages?${query}`))).toMatch(/^400 /);
  });

  it('survives the extremes of a token', async () => {
    const roomId = await alice.createRoom();
    const max = Number.MAX_SAFE_INTEGER;
    for (const from of ['s1_0', `s1_${max}`, 't1_0_0', `t1_${max}_${max}_${max}_${max}`, 't1_3_0']) {
      for (const dir of ['b', 'f']) expect((await messages(alice, roomId, { dir, from })).start).toBe(from);
    }
  });

  it('finds the event closest to a time, among sent and imported ones', async () => {
    const roomId = await alice.createRoom();
    const at = async (timestampMs) =>
      send(server.node, { roomId, sender: alice.userId, type: 'x', content: {}, timestampMs });
    const find = async (ts, dir) =>
      (await alice.request('GET', inRoom(roomId, `timestamp_to_event?ts=${ts}&dir=${dir}`, 'v1'))).body.event_id;
    await sendMany(alice, roomId, 150);
    const [first, second] = [await at(5000), await at(5000)];
    await sendMany(alice, roomId, 150);
    expect([await find(5000, 'f'), await find(6000, 'b'), await find(4999, 'b')]).toEqual([first, second, undefined]);
    const sent = (await pageThrough(alice, roomId, { dir: 'f', limit: 500 })).filter(({ type }) => type !== 'x');
    for (const { origin_server_ts: ts } of [sent[0], sent[100], sent[160], sent.at(-1)]) {
      const equals = ids(sent.filter(({ origin_server_ts }) => origin_server_ts === ts));
      expect([await find(ts, 'f'), await find(ts, 'b')]).toEqual([equals[0], equals.at(-1)]);
    }
  });
});

describe('who sees what', () => {
  it('shows a user who left the room as they left it', async () => {
    const roomId = await alice.createRoom({ name: 'Before' });
    await bob.join(roomId);
    await alice.send(roomId, 'before');
    await bob.leave(roomId);
    const after = await alice.send(roomId, 'after');
    await alice.setState(roomId, 'm.room.name', { name: 'After' });
    await alice.invite(roomId, '@late:localhost');
    for (const dir of ['b', 'f']) expect(bodies(await pageThrough(bob, roomId, { dir }))).toEqual(['before']);
    expect(await stateOf(bob, roomId, 'm.room.name')).toEqual({ name: 'Before' });
    expect((await bob.get(inRoom(roomId, `members?at=${(await bob.sync()).next_batch}`))).chunk).toHaveLength(2);
    expect(await bob.refusal('GET', inRoom(roomId, `event/${enc(after)}`))).toBe('404 M_NOT_FOUND');
    expect(await bob.refusal('GET', inRoom(roomId, 'joined_members'))).toBe('403 M_FORBIDDEN');
  });

  it('lets strangers peek only at what was world-readable', async () => {
    const roomId = await alice.createRoom();
    await alice.send(roomId, 'private');
    for (const path of ['messages?dir=b', 'state', 'members', 'initialSync', 'aliases']) {
      expect(await bob.refusal('GET', inRoom(roomId, path))).toBe('403 M_FORBIDDEN');
    }
    await alice.setState(roomId, 'm.room.history_visibility', { history_visibility: 'world_readable' });
    await alice.send(roomId, 'public');
    expect(bodies(await pageThrough(bob, roomId, { dir: 'b' }))).toEqual(['public']);
    expect(bodies((await bob.get(inRoom(roomId, 'initialSync'))).messages.chunk)).toEqual(['public']);
  });

  it("hides what came before a join, and does not find one room's event through another", async () => {
    const roomId = await alice.createRoom({ initial_state: [setting('history_visibility', 'joined')] });
    const early = await alice.send(roomId, 'early');
    await bob.join(roomId);
    await alice.send(roomId, 'late');
    expect(bodies(await pageThrough(bob, roomId, { dir: 'b' }))).toEqual(['late']);
    for (const through of [roomId, await bob.createRoom()]) {
      expect(await bob.refusal('GET', inRoom(through, `context/${enc(early)}`))).toBe('404 M_NOT_FOUND');
    }
  });

  it("hides an ignored user's messages but not their state", async () => {
    const [reader, roomId] = await Promise.all([server.register(), alice.createRoom()]);
    await reader.join(roomId);
    await alice.send(roomId, 'noise');
    await alice.setState(roomId, 'x', { body: 'state' });
    await reader.put(`/user/${reader.userId}/account_data/m.ignored_user_list`, {
      ignored_users: { [alice.userId]: {} },
    });
    expect(bodies(await pageThrough(reader, roomId, { dir: 'b' }))).toEqual(['state']);
  });

  it("shows an erased user's messages only to those who were there", async () => {
    const [writer, roomId] = await Promise.all([server.register(), alice.createRoom()]);
    await writer.join(roomId);
    await writer.send(roomId, 'regret');
    const auth = {
      type: 'm.login.password',
      identifier: { type: 'm.id.user', user: writer.userId },
      password: PASSWORD,
    };
    await writer.post('/account/deactivate', { erase: true, auth });
    await bob.join(roomId);
    expect(bodies(await pageThrough(alice, roomId, { dir: 'b' }))).toEqual(['regret']);
    expect(bodies(await pageThrough(bob, roomId, { dir: 'b' }))).toEqual([]);
  });
});

it('rebuilds the same views from the log', () => server.expectReplayToMatch());
