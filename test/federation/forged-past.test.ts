// Servers that say an event is older than it is, or that a room allows what it does not.
import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { Verdict } from '../../src/log/generated/types.js';
import { enc } from '../support/client.js';
import { verifyDeeply } from '../support/deep-verification.js';
import { bodiesOf, eventOf, historyOf } from '../support/room-reading.js';
import { ScriptedRoom, V1, V2 } from '../support/scripted-room.js';
import { alice, joined, news, now, other, peer, server, useRemoteRooms, verdictOf } from './remote-rooms.js';

useRemoteRooms();

const byOther = (version) => ({
  key: other.key,
  ...(version === '1' && { event_id: `$${randomUUID()}:${other.name}` }),
});

/** A moderator, a message, and then the moderator's fall. `past` is the last event before it. */
async function afterFall(version, fall = 'ban') {
  const mod = peer.userId('mod');
  const levels = (room, level) => ({ users: { ...(version !== '12' && { [room.admin]: 100 }), [mod]: level } });
  const room = await joined(version, (early) => {
    early.member(mod, 'join');
    early.member(other.userId('victim'), 'join', byOther(version));
    early.setState('m.room.power_levels', levels(early, 50));
  });
  const past = room.say('victim', { sender: other.userId('victim'), ...byOther(version) });
  const end =
    fall === 'ban'
      ? room.member(mod, 'ban', { sender: room.admin })
      : room.setState('m.room.power_levels', levels(room, 0));
  await room.push(server, past, end);
  return { room, mod, past };
}

const isIntact = async (room, event) => (await eventOf(alice, room.roomId, event.eventId)).content.body === 'victim';

describe.each(['1', '10', '12'])('in room version %s, a banned moderator', (version) => {
  test('gains nothing by giving an unknown parent a small depth', async () => {
    const { room, mod, past } = await afterFall(version);
    const redaction = room.fork({ after: [past], sender: mod, depth: 2, ...room.redaction(past) });
    const message = room.fork({ after: [redaction], sender: mod, depth: 2, content: { body: 'spam' } });
    await room.push(server, room.fork({ after: [message], sender: mod }));
    expect([await verdictOf(redaction), await verdictOf(message)]).toEqual([Verdict.SOFT_FAILED, Verdict.SOFT_FAILED]);
    expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(['victim']);
  });

  test.each(['pushed', 'backfilled'])('gains nothing by leaving a gap, whose events are then %s', async (how) => {
    const { room, mod, past } = await afterFall(version);
    const hidden = [room.fork({ after: [past], sender: mod, ...room.redaction(past) })];
    // More than a page, so that the gap moves on.
    while (hidden.length < (how === 'pushed' ? 2 : 110))
      hidden.push(room.fork({ after: [hidden.at(-1)], sender: mod, content: { body: 'spam' } }));
    const accomplice = room.fork({ after: [hidden.at(-1)], content: {} });
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({ events: [accomplice.pdu] }));
    await room.push(server, room.fork({ after: [accomplice], content: {} }));
    if (how === 'pushed') await room.push(server, ...hidden);
    expect(bodiesOf(await historyOf(alice, room.roomId, 200))).toEqual(['victim']);
    expect([await verdictOf(hidden[0]), await verdictOf(hidden.at(-1))]).toEqual([
      Verdict.SOFT_FAILED,
      Verdict.SOFT_FAILED,
    ]);
  });
});

test('a demoted moderator cannot redact by building on the time before', async () => {
  const { room, mod, past } = await afterFall('11', 'demotion');
  await room.push(server, room.fork({ after: [past], sender: mod, ...room.redaction(past) }));
  expect(await isIntact(room, past)).toBe(true);
});

test('a fetched event is news whatever its depth', async () => {
  const room = await joined();
  const since = await now();
  room.say('shallow', { depth: 2 });
  await room.push(server, room.say('next'));
  expect(bodiesOf(await news(room, since))).toEqual(['shallow', 'next']);
});

test('what someone said in a gap before they were banned in it is history like any other', async () => {
  const sender = peer.userId('rowdy');
  const room = await joined('11', (early) => early.member(sender, 'join'));
  const bodies = ['rude', ...Array.from({ length: 105 }, (_, index) => `m${index}`)];
  room.say('rude', { sender });
  room.member(sender, 'ban', { sender: room.admin });
  for (const body of bodies.slice(1)) room.say(body);
  await room.push(server, room.tip);
  expect(bodiesOf(await historyOf(alice, room.roomId))).toEqual(bodies);
});

describe('an invite that cites unknown events', () => {
  const summaryFor = (user, { roomId }) => user.request('GET', `/_matrix/client/v1/room_summary/${enc(roomId)}`);
  const hierarchyFor = (user, { roomId }) => user.request('GET', `/_matrix/client/v1/rooms/${enc(roomId)}/hierarchy`);
  function invite(from, room, user, fields) {
    const content = { membership: 'invite' };
    const { eventId, pdu } = room.fork({
      type: 'm.room.member',
      state_key: user.userId,
      content,
      key: from.key,
      ...fields,
    });
    const body = { room_version: room.version.id, event: pdu, invite_room_state: [] };
    return from.request(server, 'PUT', `${V2}/invite/${enc(room.roomId)}/${enc(eventId)}`, body);
  }
  const forged = () => ({ sender: other.userId('stranger'), prev_events: [`$${'x'.repeat(43)}`] });
  const close = (room) => room.push(server, room.setState('m.room.join_rules', { join_rule: 'invite' }));

  test('is refused if the room is here and its state does not allow it', async () => {
    const [room, bob] = [await joined(), await server.register()];
    await close(room);
    expect((await invite(other, room, bob, forged())).status).toBe(403);
    expect([(await summaryFor(bob, room)).status, (await hierarchyFor(bob, room)).status]).toEqual([404, 403]);
  });

  test('opens nothing of a room that this server joins later', async () => {
    const [room, bob] = [new ScriptedRoom(peer), await server.register()];
    expect((await invite(other, room, bob, forged())).status).toBe(200);
    await alice.join(room.roomId, peer.name);
    await close(room);
    expect([(await summaryFor(bob, room)).status, (await hierarchyFor(bob, room)).status]).toEqual([404, 403]);
  });

  test("is taken if it has only overtaken its sender's join", async () => {
    const [room, bob] = [await joined(), await server.register()];
    await close(room);
    const sender = peer.userId('newcomer');
    room.member(sender, 'invite', { sender: room.admin });
    room.member(sender, 'join');
    expect((await invite(peer, room, bob, { sender })).status).toBe(200);
    expect((await summaryFor(bob, room)).status).toBe(200);
  });
});

test('the log passes deep verification, and the views are the same after a replay', async () => {
  expect((await verifyDeeply(server)).undecidable).toBe(0);
  await server.expectReplayToMatch();
});
