// History and outages in rooms whose servers are mostly dead.
import { randomBytes } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { Resolutions } from '../../src/ingest/events/resolutions.js';
import { Verdict } from '../../src/log/generated/types.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { verifyDeeply } from '../support/deep-verification.js';
import { bodiesOf, historyOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { V1 } from '../support/scripted-room.js';
import { alice, asked, headsOf, joined, other, peer, server, useRemoteRooms, verdictOf } from './remote-rooms.js';

useRemoteRooms();

const texts = (count, prefix = 'm') => Array.from({ length: count }, (_, index) => `${prefix}${index}`);
const lostKey = () => new SigningKey(peer.name, 'ed25519:lost', randomBytes(32));

test.each([
  ['dead', (holder) => holder.stop()],
  ['hanging', (holder) => holder.route('GET', `${V1}/backfill/:roomId`, () => new Promise(() => {}))],
  ['empty-handed', (holder) => holder.route('GET', `${V1}/backfill/:roomId`, () => ({ pdus: [] }))],
])("history comes from a living server when the moderators' are %s", async (_, fail) => {
  const elders = await Promise.all(texts(8).map(() => ScriptedPeer.start()));
  const room = await joined('11', (early) => {
    for (const elder of elders) early.member(elder.userId('mod'), 'join', { key: elder.key });
    early.member(other.userId('quiet'), 'join', { key: other.key });
    const users = Object.fromEntries(elders.map((elder) => [elder.userId('mod'), 50]));
    early.setState('m.room.power_levels', { users: { ...users, [early.admin]: 100 } });
    for (const body of texts(10)) early.say(body);
  });
  other.route('GET', `${V1}/backfill/:roomId`, () => ({ pdus: [...room.events.values()].map(({ pdu }) => pdu) }));
  for (const elder of elders) await fail(elder);
  peer.route('GET', `${V1}/backfill/:roomId`, () => reply(502, 'Bad gateway'));
  expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(texts(10));
});

describe('history hides only the messages that cannot be verified', () => {
  test.each([
    ['the last', 31, (index) => index === 30],
    ['one in the middle', 60, (index) => index === 30],
    ['every other', 230, (index) => index % 2 === 1],
    ['more than a page in a row', 150, (index) => index >= 10 && index < 140],
  ])('%s', async (_, count, isLost) => {
    const key = lostKey();
    const room = await joined('11', (early) => {
      for (const [index, body] of texts(count).entries()) early.say(body, isLost(index) ? { key } : {});
    });
    expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(texts(count).filter((_, index) => !isLost(index)));
    // A few for each page, and not one for each lost message.
    expect(asked(room, 'state_ids').length).toBeLessThan(15);
  });

  test('or that rest on a member event that cannot', async () => {
    const sender = peer.userId('ghost');
    const room = await joined('1', (early) => {
      early.say('before');
      early.member(sender, 'join', { key: lostKey() });
      early.say('unfounded', { sender });
      early.say('after');
    });
    expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(['before', 'after']);
  });

  test('and shows one once a server gives it with a good signature', async () => {
    let spoilt;
    const room = await joined('11', (early) => {
      early.say('first');
      spoilt = early.say('second');
      early.say('third');
    });
    const { signatures } = spoilt.pdu;
    spoilt.pdu.signatures = {};
    await eventually(
      async () => bodiesOf((await alice.get(`/rooms/${room.roomId}/messages?dir=b`)).chunk).length === 2,
    );
    spoilt.pdu.signatures = signatures;
    await room.push(server, spoilt);
    expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(['first', 'second', 'third']);
  });
});

test('a fill goes on past an event that cannot be verified', async () => {
  const room = await joined();
  const first = room.say('first');
  room.say('lost', { key: lostKey() });
  for (const body of texts(3)) room.say(body);
  await room.push(server, room.tip);
  expect([await verdictOf(first), await verdictOf(room.tip)]).toEqual([Verdict.ACCEPTED, Verdict.ACCEPTED]);
  expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(['first', ...texts(3)]);
});

test('a fill asks again for a side of a fork that its first page left out', async () => {
  const room = await joined();
  const aside = room.fork({ content: { body: 'aside' } });
  const line = texts(20).map((body) => room.say(body));
  const pages = [line, [aside]];
  peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({ events: pages.shift().map(({ pdu }) => pdu) }));
  const merge = room.fork({ after: [room.tip, aside] });
  await room.push(server, merge);
  expect(await verdictOf(merge)).toBe(Verdict.ACCEPTED);
});

describe('after an outage', () => {
  function missMuch(room) {
    const visitor = peer.userId('visitor');
    room.member(visitor, 'join');
    // With equal timestamps, resolution may put the join last.
    room.member(visitor, 'leave', { origin_server_ts: Date.now() + 1 });
    for (const body of texts(150)) room.say(body);
    return room.push(server, room.tip);
  }

  test('the head from before it is dropped', async () => {
    const room = await joined();
    await missMuch(room);
    expect(await headsOf(room)).toEqual([room.tip.eventId]);
  });

  test('a head with state that the others lack stays, and is resolved only once', async () => {
    const room = await joined();
    const aside = room.fork({ type: 'm.room.name', state_key: '', content: { name: 'aside' } });
    await room.push(server, aside);
    await missMuch(room);
    let resolved = 0;
    const { of } = Resolutions.prototype;
    const spy = vi.spyOn(Resolutions.prototype, 'of').mockImplementation(function (roots, resolve) {
      return of.call(this, roots, () => resolve().finally(() => resolved++));
    });
    for (const body of texts(5)) await room.push(server, room.say(body));
    expect([spy.mock.calls.length >= 5, resolved]).toEqual([true, 0]);
    spy.mockRestore();
    expect((await headsOf(room)).sort()).toEqual([aside.eventId, room.tip.eventId].sort());
  });

  test.each([
    ['a small part of the state is fetched event by event', 700, 0],
    ['a large part is fetched whole', 10, 1],
  ])('%s, and once for eight servers', async (_, members, wholeStates) => {
    const room = await joined('11', (early) => {
      for (const name of texts(members, 'old')) early.member(peer.userId(name), 'join');
    });
    const missed = texts(60, 'new').map((name) => room.member(peer.userId(name), 'join'));
    for (const body of texts(110)) room.say(body);
    const latest = texts(8).map((body) => room.say(body));
    await Promise.all(latest.map((event) => room.push(server, event)));
    for (const event of latest) expect(await verdictOf(event)).not.toBeUndefined();
    expect(asked(room, 'state')).toHaveLength(wholeStates);
    const singles = peer.requests.filter(({ params }) => params.eventId === missed[0].eventId);
    expect(singles).toHaveLength(1 - wholeStates);
  });
});

test('the log passes deep verification, and the views are the same after a replay', async () => {
  expect((await verifyDeeply(server)).undecidable).toBe(0);
  await server.expectReplayToMatch();
});
