import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Verdict } from '../../src/log/generated/types.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { memberChanges } from '../../src/projections/pdu-record.js';
import { roomGaps } from '../../src/projections/views/room-gaps.js';
import { enc } from '../support/client.js';
import { bodiesOf, historyOf, stateIdsOf } from '../support/room-reading.js';
import { ScriptedRoom, V1, V2 } from '../support/scripted-room.js';
import { alice, asked, joined, news, now, peer, server, useRemoteRooms, verdictOf } from './remote-rooms.js';

useRemoteRooms();

describe('joining', () => {
  test.each(['1', '12'])('backfills the history of version %s, which sync never shows as new', async (version) => {
    const bodies = Array.from({ length: 130 }, (_, index) => `m${index}`);
    const room = await joined(version, (early) => {
      const secret = early.say('secret');
      for (const body of bodies) early.say(body);
      early.add(early.redaction(secret));
    });
    const since = await now();
    await room.push(server, room.tip.parent);
    const history = await historyOf(alice, room.roomId, 20);
    expect([history[0].type, bodiesOf(history)]).toEqual(['m.room.create', bodies]);
    expect([await news(room, since), await server.node.views.get(roomGaps, [room.roomId])]).toEqual([[], undefined]);
  });

  test('shows an event that crossed the join as new, and not what came before the join', async () => {
    const room = await joined('11', (early) => early.say('old'));
    const since = await now();
    await room.push(server, room.say('crossed', { after: [room.tip.parent] }));
    expect(bodiesOf(await news(room, since))).toEqual(['crossed']);
  });

  test('keeps the events that arrive before the answer does', async () => {
    const room = new ScriptedRoom(peer);
    let pushing;
    peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, async ({ body }) => {
      const answer = room.admit(body);
      pushing = room.push(server, room.say('early'));
      await peer.sendTransaction(server, {});
      return answer;
    });
    await alice.join(room.roomId, peer.name);
    await pushing;
    expect(await verdictOf(room.tip)).toBe(Verdict.ACCEPTED);
  });

  test('takes a state too large for one commit, without its forged events', async () => {
    const heard = [];
    const hear = (records) =>
      heard.push(...records.flatMap((one) => (one.type === 'PduRecorded' ? memberChanges(one) : [])));
    onTestFinished(server.node.views.onRecords(hear));
    const room = await joined('12', (early) => {
      const content = { membership: 'join', displayname: 'x'.repeat(1000) };
      for (let index = 0; index < 1100; index++) early.member(peer.userId(`user${index}`), 'join', { content });
      early.setState(
        'm.room.name',
        { name: 'forged' },
        { key: new SigningKey(peer.name, peer.key.keyId, randomBytes(32)) },
      );
    });
    const { joined: members } = await alice.get(`/rooms/${enc(room.roomId)}/joined_members`);
    expect(Object.keys(members)).toHaveLength(1102);
    expect(heard.map(({ stateKey }) => stateKey).sort()).toEqual(Object.keys(members).sort());
    expect(await alice.refusal('GET', `/rooms/${enc(room.roomId)}/state/m.room.name/`)).toBe('404 M_NOT_FOUND');
  });

  test('leaves out of the state an event that its auth events forbid', async () => {
    const room = await joined('12', (early) => {
      const guest = peer.userId('guest');
      early.member(guest, 'join');
      early.setState('m.room.name', { name: 'usurped' }, { sender: guest });
    });
    expect(await alice.refusal('GET', `/rooms/${enc(room.roomId)}/state/m.room.name/`)).toBe('404 M_NOT_FOUND');
    expect(await verdictOf(room.tip.parent)).toBe(Verdict.REJECTED);
  });

  test('takes an answer whose events come before their auth events', async () => {
    const room = new ScriptedRoom(peer, '12');
    for (let index = 0; index < 120; index++)
      room.member(room.admin, 'join', { content: { membership: 'join', index } });
    for (let index = 0; index < 120; index++) {
      room.member(peer.userId(`user${index}`), 'invite', { sender: room.admin });
      room.member(peer.userId(`user${index}`), 'join');
    }
    peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, ({ body }) => {
      const { state, auth_chain } = room.admit(body);
      const isInState = new Set(state);
      const latestFirst = (pdus) => pdus.toSorted((a, b) => b.depth - a.depth);
      return { state: latestFirst(state), auth_chain: latestFirst(auth_chain.filter((pdu) => !isInState.has(pdu))) };
    });
    await alice.join(room.roomId, peer.name);
    const expected = [...room.stateAfter(room.tip).values()].map(({ eventId }) => eventId);
    expect(await stateIdsOf(alice, room.roomId)).toEqual(expected.sort());
  });

  const refusedJoin = (room) => alice.refusal('POST', `/join/${enc(room.roomId)}?via=${peer.name}`, {});

  test('signs no template for anything but the join', async () => {
    const room = new ScriptedRoom(peer);
    const event = room.draft({
      type: 'm.room.member',
      sender: alice.userId,
      state_key: room.admin,
      content: { membership: 'ban' },
    });
    peer.route('GET', `${V1}/make_join/:roomId/:userId`, () => ({ room_version: '11', event }));
    expect([await refusedJoin(room), asked(room, 'send_join')]).toEqual(['502 M_UNKNOWN', []]);
  });

  test.each([{}, 'no JSON', { state: [{}, 3], auth_chain: 'x' }])('fails on the answer %j', async (answer) => {
    const room = new ScriptedRoom(peer);
    peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, () => answer);
    expect([await refusedJoin(room), await server.node.rooms.open(room.roomId)]).toEqual([
      '403 M_FORBIDDEN',
      undefined,
    ]);
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
