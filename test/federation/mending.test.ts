import { describe, expect, test } from 'vitest';
import { Verdict } from '../../src/log/generated/types.js';
import { configFile } from '../audit/operator.js';
import { verifyDeeply } from '../support/deep-verification.js';
import { engram } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { V1, V2 } from '../support/scripted-room.js';
import { stateOnPeer, stateSeenBy } from './partial-rooms.js';
import { alice, asked, headsOf, joined, news, now, peer, server, useRemoteRooms, verdictOf } from './remote-rooms.js';

useRemoteRooms();

/** A room that is joined while the server of two of its members gives no keys. */
async function joinedWithHoles(version = '11') {
  const away = await ScriptedPeer.start();
  const [ivan, olga] = ['ivan', 'olga'].map(away.userId);
  const asIvan = { sender: ivan, key: away.key };
  away.route('GET', '/_matrix/key/v2/server', () => reply(503));
  const room = await joined(version, (room) => {
    room.setState('m.room.power_levels', { users: { ...(version === '12' ? {} : { [room.admin]: 100 }), [ivan]: 50 } });
    for (const userId of [ivan, olga]) room.member(userId, 'join', { key: away.key });
  });
  expect(await stateSeenBy(alice, room)).toHaveLength(stateOnPeer(room).length - 2);
  const comeBack = () => away.route('GET', '/_matrix/key/v2/server', () => away.keyResponse());
  return { room, away, ivan, asIvan, comeBack };
}

const agrees = (room) => eventually(async () => expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room)));

describe("a member's server that was down during the join", () => {
  test.each(['6', '12'])('is heard again in a room of version %s, with all that rested on it', async (version) => {
    const { room, asIvan, comeBack } = await joinedWithHoles(version);
    const since = await now();
    comeBack();
    const events = [
      room.say('я вернулся', asIvan),
      room.setState('m.room.topic', { topic: 'тема' }, asIvan),
      room.say('between'),
      room.say('ещё', asIvan),
    ];
    await room.push(server, ...events);
    await agrees(room);
    await eventually(async () => expect(await headsOf(room)).toEqual([room.tip.eventId]));
    const shown = (await news(room, since)).map(({ event_id }) => event_id);
    expect(shown.sort()).toEqual(events.map(({ eventId }) => eventId).sort());
  });

  test('does not get past a ban that came meanwhile', async () => {
    const { room, ivan, asIvan, comeBack } = await joinedWithHoles();
    const before = room.tip;
    comeBack();
    await room.push(server, room.member(ivan, 'ban', { sender: room.admin }));
    const evasion = room.fork({ ...asIvan, after: [before] });
    await room.push(server, evasion);
    await agrees(room);
    await eventually(async () => (await verdictOf(evasion)) === Verdict.SOFT_FAILED);
  });

  test('is mended too when more has been said than is judged again', async () => {
    const { room, asIvan, comeBack } = await joinedWithHoles();
    for (let sent = 0; sent < 550; sent += 50)
      await room.push(server, ...Array.from({ length: 50 }, () => room.say('text')));
    comeBack();
    const message = room.say('late', asIvan);
    await room.push(server, message);
    await agrees(room);
    await eventually(async () => (await verdictOf(message)) === Verdict.ACCEPTED);
  });
});

test('a rejection in a room without holes asks nobody', async () => {
  const room = await joined();
  const stranger = room.fork({ sender: peer.userId('stranger') });
  await room.push(server, stranger, room.say('after'));
  expect([await verdictOf(stranger), asked(room, 'state_ids')]).toEqual([Verdict.REJECTED, []]);
});

describe('engram room check', () => {
  const check = (room, ...flags) =>
    engram('room', 'check', room.roomId, ...flags, '--config', configFile(server.config));
  const report = async (room, ...flags) => JSON.parse((await check(room, '--json', ...flags)).stdout);

  test('names a missing key, and repairs the room once it can be had', async () => {
    const { room, away, ivan, comeBack } = await joinedWithHoles();
    const { code, stdout } = await check(room);
    expect(code).toBe(1);
    expect(stdout).toContain(`${peer.name}: 2 differences`);
    expect(stdout).toContain(`+ m.room.member "${ivan}"`);
    expect(stdout).toMatch(new RegExp(`${away.name}.*trusted_key_servers`));

    comeBack();
    await eventually(async () => (await report(room, '--repair')).agrees);
    expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room));
  });

  test('repairs from the present state what nobody has the state at the join for', async () => {
    const hidden = peer.userId('hidden');
    const room = await joined('11', (room) => {
      room.member(hidden, 'join');
      peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, ({ body }) => {
        const { state, auth_chain } = room.admit(body);
        return { state: state.filter(({ state_key }) => state_key !== hidden), auth_chain };
      });
    });
    const joinId = room.tip.eventId;
    await room.push(server, room.say('one'), room.say('two'));
    peer.route('GET', `${V1}/state_ids/:roomId`, ({ query }) =>
      query.get('event_id') === joinId
        ? reply(404)
        : { pdu_ids: room.stateBefore(query.get('event_id')).state.map(({ eventId }) => eventId) },
    );
    expect((await report(room)).differences).toMatchObject([
      { state_key: hidden, ours: false, cause: 'never_received' },
    ]);
    expect(await report(room, '--repair')).toMatchObject({ agrees: true, repaired: [expect.any(String)] });
    expect(await stateSeenBy(alice, room)).toEqual(stateOnPeer(room));
  });

  test('explains an event that was rejected here, and does not repair that', async () => {
    const room = await joined();
    const forbidden = room.setState('m.room.name', { name: 'x' }, { sender: peer.userId('stranger') });
    await room.push(server, forbidden, room.say('after'));
    expect(await report(room, '--repair')).toMatchObject({
      agrees: false,
      repaired: [],
      differences: [{ event_id: forbidden.eventId, cause: 'rejected', servers: [peer.name] }],
    });
  });

  test('says what is wrong with the question', async () => {
    const room = await joined();
    peer.route('GET', `${V1}/state_ids/:roomId`, () => reply(403, { error: 'No\u001b[2J' }));
    const [refused, misnamed, unknown] = await Promise.all([
      check(room),
      check(room, '--server', 'not a name'),
      check({ roomId: '!nowhere:example.org' }),
    ]);
    expect(refused).toMatchObject({ code: 1, stdout: expect.stringContaining('No server gave its state') });
    expect(refused.stdout).not.toContain('\u001b');
    expect([misnamed.stderr, unknown.stderr]).toEqual([
      expect.stringContaining('not the name of another server'),
      expect.stringContaining('has no room'),
    ]);
  });
});

test('every decision comes out the same again', () => verifyDeeply(server));
test('the views are the same after a replay', () => server.expectReplayToMatch());
