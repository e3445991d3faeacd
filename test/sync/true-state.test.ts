import { expect, test } from 'vitest';
import { alice, joined, peer, server, useRemoteRooms } from '../federation/remote-rooms.js';
import { enc } from '../support/client.js';
import { ScriptedRoom } from '../support/scripted-room.js';
import { bodies, follower, pair } from './support.js';

useRemoteRooms();

const believed = ({ state, timeline }, type, stateKey = '') =>
  [...state.events, ...timeline.events].findLast((one) => one.type === type && one.state_key === stateKey)?.content;

test('a newcomer to a room whose history has become private is told its present state', async () => {
  const { alice: owner, bob, room } = await pair(server, { name: 'Old' });
  await owner.setState(room, 'm.room.history_visibility', { history_visibility: 'joined' });
  await owner.setState(room, 'm.room.name', { name: 'New' });
  await owner.post(`/rooms/${enc(room)}/ban`, { user_id: bob.userId });
  await alice.join(room);
  const entry = (await alice.sync()).rooms.join[room];
  expect(believed(entry, 'm.room.name')).toEqual({ name: 'New' });
  expect(believed(entry, 'm.room.member', bob.userId).membership).toBe('ban');
});

test('state that loses a fork does not have the last word, and is still in the history', async () => {
  const room = await joined();
  const next = await follower(alice);
  const base = room.tip;
  const winner = room.setState('m.room.name', { name: 'Winner' });
  const loser = room.fork({
    type: 'm.room.name',
    state_key: '',
    content: { name: 'Loser' },
    after: [base],
    origin_server_ts: 1,
  });
  await room.push(server, winner, loser);
  const entry = (await next()).rooms.join[room.roomId];
  expect([believed(entry, 'm.room.name'), entry.timeline.limited]).toEqual([{ name: 'Winner' }, true]);
  const { chunk } = await alice.get(
    `/rooms/${enc(room.roomId)}/messages?dir=b&limit=2&from=${entry.timeline.prev_batch}`,
  );
  expect(chunk.map(({ event_id }) => event_id)).toContain(loser.eventId);
});

test('a banned user reads the history before their stay, and none of what followed, whoever fetches it', async () => {
  const room = new ScriptedRoom(peer);
  const early = room.say('walrus before');
  const [banned, later] = await Promise.all([server.register(), server.register()]);
  await banned.join(room.roomId, peer.name);
  await room.push(server, room.member(banned.userId, 'ban', { sender: room.admin }));
  const secrets = [
    room.say('walrus shallow', { depth: 2, origin_server_ts: 1 }),
    room.say('walrus after', { depth: 9 }),
  ];
  await later.join(room.roomId, peer.name);
  const path = `/rooms/${enc(room.roomId)}`;
  expect(bodies((await later.get(`${path}/messages?dir=b&limit=50`)).chunk)).toContain('walrus after');
  await banned.get(`${path}/event/${enc(early.eventId)}`);
  for (const { eventId } of secrets) {
    for (const way of ['event', 'context'])
      expect(await banned.refusal('GET', `${path}/${way}/${enc(eventId)}`)).toBe('404 M_NOT_FOUND');
  }
  const found = await banned.post('/search', { search_categories: { room_events: { search_term: 'walrus' } } });
  expect(bodies(found.search_categories.room_events.results.map(({ result }) => result))).toEqual(['walrus before']);
});

test('a page that passes over unwanted events does not jump a gap behind them', async () => {
  const room = await joined('11', (remote) => remote.say('behind the gap'));
  await room.push(server, ...Array.from({ length: 8 }, () => room.add({ type: 'noise' })));
  const filter = enc(JSON.stringify({ types: ['m.room.message'] }));
  const { chunk } = await alice.get(`/rooms/${enc(room.roomId)}/messages?dir=b&limit=2&filter=${filter}`);
  expect(bodies(chunk)).toEqual(['behind the gap']);
});

test('the old event stream carries tags, account data and push rules, once', async () => {
  const { bob, room } = await pair(server);
  const { end } = await bob.get('/events?timeout=0');
  const user = `/user/${enc(bob.userId)}`;
  const waiting = bob.get(`/events?from=${end}&timeout=60000`);
  await bob.put(`${user}/rooms/${enc(room)}/tags/m.favourite`, { order: 0.5 });
  await waiting;
  await bob.put(`${user}/account_data/colour`, { hue: 'teal' });
  await bob.put('/pushrules/global/override/quiet', { actions: [] });
  const news = async (from) => {
    const answer = await bob.get(`/events?from=${from}&timeout=0`);
    return { ...answer, chunk: answer.chunk.filter(({ type }) => type !== 'm.presence') };
  };
  const first = await news(end);
  expect(first.chunk).toMatchObject([
    { type: 'colour' },
    { type: 'm.push_rules' },
    { type: 'm.tag', room_id: room, content: { tags: { 'm.favourite': { order: 0.5 } } } },
  ]);
  expect((await news(first.end)).chunk).toEqual([]);
});

test("a redaction or a relation cannot name another room's event", async () => {
  const [here, there] = [await alice.createRoom(), await alice.createRoom()];
  const event_id = await alice.send(there, 'elsewhere');
  const path = `/rooms/${enc(here)}`;
  const requests = [
    [`${path}/redact/${enc(event_id)}/1`, {}],
    [`${path}/send/m.room.redaction/2`, { redacts: event_id }],
    [`${path}/send/m.reaction/3`, { 'm.relates_to': { rel_type: 'm.annotation', event_id, key: 'x' } }],
    [`${path}/send/m.room.message/4`, { 'm.relates_to': { rel_type: 'm.thread', event_id } }],
  ];
  for (const [target, body] of requests) expect(await alice.refusal('PUT', target, body)).toBe('400 M_UNKNOWN');
});

test('a new room has no event at or before the time at which it was asked for', async () => {
  for (let round = 0; round < 20; round++) {
    const askedMs = Date.now();
    const path = `/_matrix/client/v1/rooms/${enc(await alice.createRoom())}/timestamp_to_event?dir=b&ts=${askedMs}`;
    expect(await alice.refusal('GET', path)).toBe('404 M_NOT_FOUND');
  }
});
