import { describe, expect, test } from 'vitest';
import { Verdict } from '../../src/log/generated/types.js';
import { bodiesOf, historyOf, stateOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { reply } from '../support/scripted-peer.js';
import { serveRooms, V1 } from '../support/scripted-room.js';
import {
  alice,
  asked,
  headsOf,
  joined,
  news,
  now,
  other,
  peer,
  server,
  useRemoteRooms,
  verdictOf,
} from './remote-rooms.js';

useRemoteRooms();

describe('a gap', () => {
  test('is filled in order by get_missing_events alone when that is enough', async () => {
    const room = await joined();
    const [head, since] = [room.tip, await now()];
    const events = ['a', 'b', 'c', 'd'].map((body) => room.say(body));
    await room.push(server, events[3]);
    expect(bodiesOf(await news(room, since))).toEqual(['a', 'b', 'c', 'd']);
    expect(asked(room, 'get_missing_events').map(({ body }) => body.earliest_events)).toEqual([[head.eventId]]);
    expect(asked(room, 'state_ids')).toEqual([]);
  });

  test.each([3, 60])('too wide to fill takes the state at its edge, with %i joins inside it', async (joins) => {
    const room = await joined();
    const users = Array.from({ length: joins }, (_, index) => peer.userId(`user${index}`));
    for (const user of users) room.member(user, 'join');
    const bodies = Array.from({ length: 110 }, (_, index) => `m${index}`);
    for (const body of bodies) room.say(body, { sender: users[0] });
    await room.push(server, room.tip);
    expect(await verdictOf(room.tip)).toBe(Verdict.ACCEPTED);
    expect((await stateOf(alice, room.roomId, 'm.room.member', users.at(-1))).membership).toBe('join');
    expect(asked(room, 'state')).toHaveLength(joins > 50 ? 1 : 0);
    expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(bodies);
  });

  describe('whose state has an event that is not given', () => {
    /** A newcomer joins inside the gap, and speaks after it. Asking for the join gets `answer`. */
    async function gapWithJoin(answer) {
      const room = await joined();
      const sender = peer.userId('newcomer');
      const join = room.member(sender, 'join');
      room.say('edge');
      const [first, second] = [room.say('first', { sender }), room.say('second')];
      peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({ events: [first.pdu] }));
      peer.route('GET', `${V1}/event/:eventId`, ({ params: { eventId } }) =>
        eventId === join.eventId ? answer : { pdus: [room.events.get(eventId).pdu] },
      );
      return { room, first, second };
    }
    const failure = (status) => reply(status, { errcode: 'M_UNKNOWN' });

    test.each([408, 429, 500, 503])('asks for the whole state after a %i', async (status) => {
      const { room, first, second } = await gapWithJoin(failure(status));
      await room.push(server, second);
      expect([await verdictOf(first), await verdictOf(second)]).toEqual([Verdict.ACCEPTED, Verdict.ACCEPTED]);
    });

    test('judges nothing if that fails too, so the events may come again', async () => {
      const { room, first, second } = await gapWithJoin(failure(500));
      peer.route('GET', `${V1}/state/:roomId`, () => failure(500));
      await room.push(server, second);
      expect([await verdictOf(first), await verdictOf(second)]).toEqual([undefined, undefined]);
      serveRooms(peer);
      await room.push(server, second);
      expect(await verdictOf(first)).toBe(Verdict.ACCEPTED);
    });

    test('goes on without it if the server does not have it', async () => {
      const { room, first, second } = await gapWithJoin(reply(404, { errcode: 'M_NOT_FOUND' }));
      await room.push(server, second);
      expect([await verdictOf(first), await verdictOf(second)]).toEqual([Verdict.REJECTED, Verdict.ACCEPTED]);
    });
  });

  test('that its sender will not fill drops the event, which may come again', async () => {
    const room = await joined();
    const [first, second] = [room.say('first'), room.say('second')];
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({
      events: [room.fork({ after: [first.parent] }).pdu],
    }));
    expect([await room.push(server, second), await verdictOf(second)]).toEqual([{ [second.eventId]: {} }, undefined]);
    expect([asked(room, 'state_ids'), await headsOf(room)]).toEqual([[], [first.parent.eventId]]);
    await room.push(server, first, second);
    expect(await verdictOf(second)).toBe(Verdict.ACCEPTED);
  });

  test('in the auth events is filled through event_auth', async () => {
    const room = await joined();
    const rename = room.fork({ type: 'm.room.member', state_key: room.admin, content: { membership: 'join', n: 1 } });
    const event = room.fork({ auth_events: room.draft({ after: [rename] }).auth_events });
    await room.push(server, event);
    expect([await verdictOf(rename), await verdictOf(event)]).toEqual([Verdict.OUTLIER, Verdict.ACCEPTED]);
  });

  test('at a slow server holds up neither other rooms nor anything else in its own', async () => {
    const [slow, quick] = [await joined(), await joined()];
    const beside = slow.fork({});
    slow.say('withheld');
    let release;
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => new Promise((resolve) => (release = resolve)));
    const pushing = slow.push(server, slow.say('stuck'), quick.say('through'));
    await eventually(async () => release !== undefined && (await verdictOf(quick.tip)) === Verdict.ACCEPTED);
    await alice.send(slow.roomId, 'local');
    await other.sendTransaction(server, { pdus: [beside.pdu] });
    expect(await verdictOf(beside)).toBe(Verdict.ACCEPTED);
    release({ events: [] });
    await pushing;
  });
});

describe('a fork', () => {
  test('that changes state outside the timeline shows in the next sync, and a local event merges it', async () => {
    const room = await joined();
    const name = room.setState('m.room.name', { name: 'forked' });
    await alice.send(room.roomId, 'before');
    const since = await now();
    await room.push(server, name);
    expect(await headsOf(room)).toHaveLength(2);
    const merge = await alice.send(room.roomId, 'merge');
    const { rooms } = await alice.sync({ since, filter: { room: { timeline: { limit: 1 } } } });
    expect(rooms.join[room.roomId].state.events.map(({ event_id }) => event_id)).toContain(name.eventId);
    expect(await headsOf(room)).toEqual([merge]);
  });

  test('loses what a demoted user did on it, and sync says so without being limited', async () => {
    const moderator = peer.userId('moderator');
    const room = await joined('11', (early) => {
      early.member(moderator, 'join');
      early.setState('m.room.power_levels', { users: { [early.admin]: 100, [moderator]: 50 } });
      early.setState('m.room.topic', { topic: 'old' });
    });
    await room.push(
      server,
      room.fork({ type: 'm.room.topic', state_key: '', content: { topic: 'new' }, sender: moderator }),
    );
    const since = await now();
    await room.push(server, room.setState('m.room.power_levels', { users: { [room.admin]: 100 } }));
    expect(await stateOf(alice, room.roomId, 'm.room.topic')).toEqual({ topic: 'old' });
    const { state, timeline } = (await alice.sync({ since })).rooms.join[room.roomId];
    expect([state.events.map(({ content }) => content.topic), timeline.limited]).toEqual([['old'], false]);
  });

  test('made a hundred times leaves a bounded number of heads', async () => {
    const room = await joined();
    const forks = Array.from({ length: 100 }, (_, n) => room.fork({ content: { n } }));
    await room.push(server, ...forks.slice(0, 50));
    await room.push(server, ...forks.slice(50));
    expect((await headsOf(room)).length).toBe(40);
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
