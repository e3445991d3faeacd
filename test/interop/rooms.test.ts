import { beforeAll, describe, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import {
  arrival,
  bodiesOf,
  eventOf,
  historyOf,
  membershipSeen,
  roomInSync,
  stateIdsOf,
  stateOf,
} from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { startSynapse } from '../support/synapse.js';

const VERSIONS = ['1', '6', '10', '11', '12'];
const WAIT_MS = 90_000;

const sides = {};

beforeAll(async () => {
  const [engram, synapse] = await Promise.all([startFederatedServer(), startSynapse()]);
  for (const [name, server] of Object.entries({ Engram: engram, Synapse: synapse })) {
    sides[name] = { server, user: await server.register(), second: await server.register() };
  }
});

const PAIRS = [
  ['Engram', 'Synapse'],
  ['Synapse', 'Engram'],
];

const act = (client, roomId, action, { userId }) => client.post(`/rooms/${enc(roomId)}/${action}`, { user_id: userId });

const agreement = (roomId) =>
  eventually(async () => {
    expect(await stateIdsOf(sides.Engram.user, roomId)).toEqual(await stateIdsOf(sides.Synapse.user, roomId));
  }, WAIT_MS);

describe.each(PAIRS)('a room made on %s, with guests from %s', (hostName, guestName) => {
  test.each(VERSIONS)('of version %s: join, backfill, messages, redaction and ban', async (room_version) => {
    const [{ server, user: host }, { user: guest, second }] = [sides[hostName], sides[guestName]];
    const roomId = await host.createRoom({ room_version });
    const earlier = ['one', 'two', 'three'];
    for (const body of earlier) await host.send(roomId, body);
    await guest.join(roomId, server.name);
    await eventually(async () => expect(bodiesOf(await historyOf(guest, roomId))).toEqual(earlier), WAIT_MS);

    for (const [from, to] of [
      [host, guest],
      [guest, host],
    ]) {
      const eventId = await from.send(roomId, 'hello');
      expect((await arrival(to, roomId, eventId)).content.body).toBe('hello');
      await from.redact(roomId, eventId);
      await eventually(async () => expect((await eventOf(to, roomId, eventId)).content).toEqual({}), WAIT_MS);
    }
    await second.join(roomId);
    await membershipSeen(host, roomId, second.userId, 'join');
    await act(host, roomId, 'ban', second);
    await membershipSeen(guest, roomId, second.userId, 'ban');
    expect(await second.refusal('POST', `/join/${enc(roomId)}`, {})).toMatch(/^403/);
    await agreement(roomId);
  });

  test.each(VERSIONS)('of version %s: an invite is rejected, and the next one taken up', async (room_version) => {
    const [{ user: host }, { user: guest }] = [sides[hostName], sides[guestName]];
    const roomId = await host.createRoom({ room_version, preset: 'private_chat', name: 'Den' });
    await host.invite(roomId, guest.userId);
    const { events } = (await roomInSync(guest, 'invite', roomId)).invite_state;
    expect(events.find(({ type }) => type === 'm.room.name').content.name).toBe('Den');
    await guest.leave(roomId);
    await membershipSeen(host, roomId, guest.userId, 'leave');
    await host.invite(roomId, guest.userId);
    await guest.join(roomId);
    await agreement(roomId);
  });

  test('takes a knock and a restricted join', async () => {
    const [{ server, user: host }, { user: guest, second }] = [sides[hostName], sides[guestName]];
    const space = await host.createRoom();
    const content = { join_rule: 'knock_restricted', allow: [{ type: 'm.room_membership', room_id: space }] };
    const roomId = await host.createRoom({
      room_version: '12',
      initial_state: [{ type: 'm.room.join_rules', state_key: '', content }],
    });
    await second.post(`/knock/${enc(roomId)}?via=${server.name}`);
    await membershipSeen(host, roomId, second.userId, 'knock');
    await guest.join(space, server.name);
    await guest.join(roomId, server.name);
    expect((await stateOf(host, roomId, 'm.room.member', guest.userId)).join_authorised_via_users_server).toBe(
      host.userId,
    );
    await agreement(roomId);
  });
});

// Every version goes through each outage at once, since Synapse takes seconds to start.
describe('through outages', { timeout: 400_000 }, () => {
  const rooms = [];
  const inEach = (work) => Promise.all(rooms.map(work));

  beforeAll(async () => {
    for (const room_version of VERSIONS) {
      for (const [host, guest] of PAIRS.map((pair) => pair.map((name) => sides[name]))) {
        const roomId = await host.user.createRoom({ room_version });
        await host.second.join(roomId);
        await guest.user.join(roomId, host.server.name);
        // Synapse joins without the members, and needs them before it lets in a user who names no server.
        await agreement(roomId);
        await guest.second.join(roomId);
        const levels = await stateOf(host.user, roomId, 'm.room.power_levels');
        await host.user.setState(roomId, 'm.room.power_levels', {
          ...levels,
          users: { ...levels.users, [guest.user.userId]: 50 },
        });
        rooms.push({ roomId, room_version, host, guest, levels });
      }
    }
    await inEach(({ roomId }) => agreement(roomId));
  });

  /** Synapse tries a server again when it next hears from it or has something for it. */
  const exchange = () =>
    inEach(async ({ roomId }) => {
      await arrival(sides.Synapse.user, roomId, await sides.Engram.user.send(roomId, 'from Engram'));
      await arrival(sides.Engram.user, roomId, await sides.Synapse.user.send(roomId, 'from Synapse'));
    });

  test.each(PAIRS)('what is said on %s while %s is down arrives', async (upName, downName) => {
    const [up, down] = [sides[upName], sides[downName]];
    await down.server.stop();
    const sent = await inEach(async ({ roomId }) => [
      await up.user.send(roomId, 'first'),
      await up.user.send(roomId, 'second'),
    ]);
    await down.server.resume();
    if (upName === 'Synapse') await exchange();
    await inEach(({ roomId }, index) => Promise.all(sent[index].map((eventId) => arrival(down.user, roomId, eventId))));
  });

  test('a partition with conflicting power levels, bans and topics ends in one state', async () => {
    const diverge = (side) =>
      inEach(async ({ roomId, host, guest, levels }) => {
        await side.user.setState(roomId, 'm.room.topic', { topic: side === host ? 'host' : 'guest' });
        await act(side.user, roomId, 'ban', (side === host ? guest : host).second);
        if (side === host) await side.user.setState(roomId, 'm.room.power_levels', { ...levels, kick: 60 });
      });
    await sides.Engram.server.stop();
    await diverge(sides.Synapse);
    await sides.Synapse.server.stop();
    await sides.Engram.server.resume();
    await diverge(sides.Engram);
    await sides.Synapse.server.resume();
    await exchange();
    await exchange();
    await inEach(async ({ roomId, host, guest }) => {
      await agreement(roomId);
      expect((await stateOf(guest.user, roomId, 'm.room.power_levels')).kick).toBe(60);
      expect(await stateOf(guest.user, roomId, 'm.room.topic')).toEqual({ topic: 'host' });
      expect((await stateOf(host.user, roomId, 'm.room.member', guest.second.userId)).membership).toBe('ban');
    });
  });
});

test('the views are the same after a replay', async () => {
  await sides.Synapse.server.stop();
  await sides.Engram.server.expectReplayToMatch();
});
