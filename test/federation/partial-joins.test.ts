import { describe, expect, test } from 'vitest';
import { explainEvent } from '../../src/audit/room-history.js';
import { Verdict } from '../../src/log/generated/types.js';
import { identify } from '../../src/matrix/event-signing.js';
import { configFile } from '../audit/operator.js';
import { Client, enc } from '../support/client.js';
import { verifyDeeply } from '../support/deep-verification.js';
import { federatedConfig, startFederatedServer } from '../support/federation.js';
import { engram, serve } from '../support/process.js';
import { eventually, scratchFolder } from '../support/scratch.js';
import { reply } from '../support/scripted-peer.js';
import { ScriptedRoom, V1 } from '../support/scripted-room.js';
import { completed, LAZY, stateOnPeer, stateSeenBy, withholdMembers } from './partial-rooms.js';
import { alice, headsOf, joined, other, peer, server, useRemoteRooms, verdictOf } from './remote-rooms.js';

useRemoteRooms();

async function joinedPartially(version, prepare = (_room) => {}, options = {}) {
  let held;
  const room = await joined(version, (room) => {
    prepare(room);
    held = withholdMembers(room, options);
  });
  return { room, held };
}

const addMembers = (room, count) => {
  for (let n = 0; n < count; n++) room.member(peer.userId(`m${n}`), 'join');
};
const say = (room, body) => alice.put(`/rooms/${enc(room.roomId)}/send/m.room.message/${enc(body)}`, { body });
const membersIn = (section) => section.state.events.filter(({ type }) => type === 'm.room.member');

describe('before the members have arrived', () => {
  test.each(['1', '10', '12'])(
    'a user of a room of version %s reads and sends, and then has them all',
    async (version) => {
      const derek = peer.userId('derek');
      const { room, held } = await joinedPartially(version, (room) => room.member(derek, 'join'), {
        servers: [other.name],
      });
      const { roomId } = room;
      const eager = await alice.sync();
      expect(eager.rooms?.join?.[roomId]).toBeUndefined();

      const { event_id } = await say(room, `привет ${version}`);
      const isSent = (pdu) => identify(pdu, room.version).eventId === event_id;
      await eventually(() => peer.pdus.some(isSent) && other.pdus.some(isSent));
      room.adopt(identify(peer.pdus.find(isSent), room.version));
      await room.push(server, room.say('こんにちは', { sender: derek }));
      const lazy = (await alice.sync({ filter: LAZY })).rooms.join[roomId];
      expect(lazy.timeline.events.at(-1).content.body).toBe('こんにちは');
      expect(membersIn(lazy).map(({ state_key }) => state_key)).toContain(derek);

      const waiting = [stateSeenBy(alice, room), alice.get(`/rooms/${enc(roomId)}/joined_members`)];
      const polling = alice.sync({ since: eager.next_batch, timeout: 20_000, filter: { room: { rooms: [roomId] } } });
      held.release();
      const [state, members] = await Promise.all(waiting);
      expect(state).toEqual(stateOnPeer(room));
      expect(Object.keys(members.joined).sort()).toEqual([room.admin, alice.userId, derek].sort());
      await polling;
      const whole = (await alice.sync({ since: eager.next_batch })).rooms.join[roomId];
      expect(membersIn(whole).map(({ state_key }) => state_key)).toEqual(expect.arrayContaining([room.admin, derek]));

      // The other server was only said to be in the room.
      const later = await say(room, `later ${version}`);
      await eventually(() => peer.pdus.some((pdu) => identify(pdu, room.version).eventId === later.event_id));
      expect(other.pdus.filter(({ content }) => content.body === `later ${version}`)).toEqual([]);
    },
  );

  test('other servers get neither a state nor a handshake', async () => {
    const { room, held } = await joinedPartially('11');
    const roomId = enc(room.roomId);
    const statuses = async () => [
      (await peer.request(server, 'GET', `${V1}/state_ids/${roomId}?event_id=${enc(room.tip.eventId)}`)).status,
      (await other.request(server, 'GET', `${V1}/make_join/${roomId}/${enc(other.userId('x'))}?ver=11`)).status,
      (await peer.request(server, 'GET', `${V1}/event/${enc(room.tip.eventId)}`)).status,
    ];
    expect(await statuses()).toEqual([403, 404, 200]);
    held.release();
    await completed(server, room);
    expect(await statuses()).toEqual([200, 200, 200]);
  });

  test('a banned local user cannot slip in', async () => {
    const bob = await server.register();
    const { room, held } = await joinedPartially('11', (room) =>
      room.member(bob.userId, 'ban', { sender: room.admin }),
    );
    peer.route('GET', `${V1}/make_join/:roomId/:userId`, () => reply(403, { errcode: 'M_FORBIDDEN' }));
    expect((await bob.request('POST', `/join/${enc(room.roomId)}`, {})).status).toBe(403);
    held.release();
    await completed(server, room);
  });

  test('a user leaves and comes back', async () => {
    const { room, held } = await joinedPartially('11', (room) => addMembers(room, 3));
    await alice.post(`/rooms/${enc(room.roomId)}/leave`);
    const isLeave = (pdu) => pdu.room_id === room.roomId && pdu.content.membership === 'leave';
    room.adopt(identify(await eventually(() => peer.pdus.find(isLeave) ?? false), room.version));
    await alice.join(room.roomId, peer.name);
    held.release();
    expect([await stateSeenBy(alice, room), held.asked]).toEqual([stateOnPeer(room), 1]);
  });
});

describe('once they have', () => {
  test('what was wrongly let in is rejected, and what was wrongly rejected is let in', async () => {
    const [fred, derek, elsie] = ['fred', 'derek', 'elsie'].map(peer.userId);
    let fredJoin;
    const { room, held } = await joinedPartially('11', (room) => {
      room.setState('m.room.power_levels', { users: { [room.admin]: 100, [fred]: 90, [derek]: 50 } });
      fredJoin = room.member(fred, 'join');
      room.member(fred, 'leave');
      room.member(derek, 'join');
      room.member(elsie, 'join');
    });
    const ban = { type: 'm.room.member', state_key: derek, sender: fred, content: { membership: 'ban' } };
    const { auth_events } = room.draft({ ...ban, after: [fredJoin] });
    const wrongBan = room.fork({ ...ban, auth_events });
    // The peer's own state passes over the ban.
    const kick = room.member(elsie, 'leave', {
      sender: derek,
      prev_events: [wrongBan.eventId],
      depth: wrongBan.pdu.depth + 1,
    });
    const last = room.say('last');
    await room.push(server, wrongBan, kick, last);
    expect([await verdictOf(wrongBan), await verdictOf(kick)]).toEqual([Verdict.ACCEPTED, Verdict.REJECTED]);
    const { next_batch: since } = await alice.sync({ filter: LAZY });

    held.release();
    expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room));
    expect([await verdictOf(wrongBan), await verdictOf(kick)]).toEqual([Verdict.REJECTED, Verdict.ACCEPTED]);
    expect(await headsOf(room)).toEqual([last.eventId]);
    expect(await explainEvent(server.node, wrongBan.eventId)).toMatchObject({ reason: expect.stringMatching(/./) });
    const news = (await alice.sync({ since, filter: LAZY })).rooms.join[room.roomId];
    const told = new Map(
      [...news.state.events, ...news.timeline.events].map((event) => [event.state_key, event.content.membership]),
    );
    expect([told.get(derek), told.get(elsie)]).toEqual(['join', 'leave']);
    const { chunk } = await alice.get(`/rooms/${enc(room.roomId)}/messages?dir=b&limit=3`);
    expect(chunk.map(({ event_id }) => event_id)).not.toContain(wrongBan.eventId);
  });

  test('a crowd comes in parts between local sends, and a lazy client is spared it', async () => {
    const { room, held } = await joinedPartially('11', (room) => addMembers(room, 1100));
    const { next_batch: since } = await alice.sync({ filter: LAZY });
    let isDone = false;
    const state = stateSeenBy(alice, room).finally(() => {
      isDone = true;
    });
    held.release();
    for (let n = 0; !isDone; n++) await say(room, `meanwhile ${n}`);
    expect(await state).toEqual(stateOnPeer(room));
    const news = (await alice.sync({ since, filter: LAZY })).rooms.join[room.roomId];
    expect([news.summary['m.joined_member_count'], membersIn(news).length < 10]).toEqual([1102, true]);
  });
});

describe('the members are fetched', () => {
  test('in the background if a small room is slow to give them', async () => {
    const { room, held } = await joinedPartially('11', undefined, { crowded: false });
    expect([held.asked, (await alice.sync()).rooms?.join?.[room.roomId]]).toEqual([1, undefined]);
    held.release();
    await completed(server, room);
  });

  test.each([{}, { pdu_ids: 'x' }, reply(500)])('from another server if the first answers %j', async (answer) => {
    const { room } = await joinedPartially(
      '11',
      (room) => {
        addMembers(room, 2);
        other.route('GET', `${V1}/event/:eventId`, ({ params }) => ({ pdus: [room.events.get(params.eventId).pdu] }));
        other.route('GET', `${V1}/state_ids/:roomId`, ({ query }) => ({
          pdu_ids: room.stateBefore(query.get('event_id')).state.map(({ eventId }) => eventId),
        }));
        const { route } = peer;
        peer.route = (method, path, handler) =>
          route.call(peer, method, path, path.includes('state_ids') ? () => answer : handler);
      },
      { servers: [other.name] },
    );
    delete peer.route;
    expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room));
  });

  test('from another server if the first spoils their signatures', async () => {
    const { room, held } = await joinedPartially('11', (room) => addMembers(room, 3), { servers: [other.name] });
    const pduOf = ({ params }) => room.events.get(params.eventId).pdu;
    peer.route('GET', `${V1}/event/:eventId`, (request) => ({ pdus: [{ ...pduOf(request), signatures: {} }] }));
    other.route('GET', `${V1}/event/:eventId`, (request) => ({ pdus: [pduOf(request)] }));
    other.route('GET', `${V1}/state_ids/:roomId`, ({ query }) => ({
      pdu_ids: room.stateBefore(query.get('event_id')).state.map(({ eventId }) => eventId),
    }));
    held.release();
    expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room));
  });

  test('after the server is killed', async () => {
    const config = await federatedConfig({ data_dir: scratchFolder(), registration: 'open' });
    const file = configFile(config);
    const first = await serve(file);
    const client = await Client.register(`http://${config.listeners[0].bind}`);
    const room = new ScriptedRoom(peer);
    addMembers(room, 60);
    const held = withholdMembers(room, { crowded: false });
    await client.join(room.roomId, peer.name);
    first.child.kill('SIGKILL');
    await first.exited;

    const second = await serve(file);
    held.release();
    expect(await stateSeenBy(client, room)).toEqual(stateOnPeer(room));
    second.child.kill('SIGKILL');
    await second.exited;
    expect(await engram('log', 'verify', '--deep', '--config', file)).toMatchObject({ code: 0 });
  });

  test('with the join, where the operator wants that', async () => {
    const client = await (await startFederatedServer({ federation: { partial_joins: false } })).register();
    const room = new ScriptedRoom(peer);
    const held = withholdMembers(room);
    await client.join(room.roomId, peer.name);
    expect([await stateSeenBy(client, room), held.asked]).toEqual([stateOnPeer(room), 0]);
  });
});

test('every decision comes out the same again', () => verifyDeeply(server));
test('the views are the same after a replay', () => server.expectReplayToMatch());
