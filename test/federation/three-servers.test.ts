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

let a, b, c, alice, bob, carol;

beforeAll(async () => {
  [a, b, c] = await Promise.all([startFederatedServer(), startFederatedServer(), startFederatedServer()]);
  [alice, bob, carol] = await Promise.all([a.register(), b.register(), c.register()]);
});

const act = (client, roomId, action, { userId }) => client.post(`/rooms/${enc(roomId)}/${action}`, { user_id: userId });
const joinRules = (content) => ({ initial_state: [{ type: 'm.room.join_rules', state_key: '', content }] });
const refusedJoin = (client, roomId, via) => client.refusal('POST', `/join/${enc(roomId)}?via=${via.name}`, {});

const agreement = (roomId, ...clients) =>
  eventually(async () => {
    const [first, ...others] = await Promise.all(clients.map((client) => stateIdsOf(client, roomId)));
    for (const ids of others) expect(ids).toEqual(first);
  });

test.each(['1', '3', '9', '12'])('three servers share a room of version %s', async (room_version) => {
  const roomId = await alice.createRoom({ room_version });
  await alice.send(roomId, 'before');
  await bob.join(roomId, a.name);
  await carol.join(roomId, b.name);
  await membershipSeen(alice, roomId, carol.userId, 'join');
  const sent = await Promise.all([alice, bob, carol].map((client) => client.send(roomId, client.userId)));
  for (const client of [alice, bob, carol]) for (const eventId of sent) await arrival(client, roomId, eventId);
  await bob.redact(roomId, sent[1]);
  await eventually(async () => expect((await eventOf(carol, roomId, sent[1])).content).toEqual({}));
  expect(bodiesOf(await historyOf(carol, roomId)).sort()).toEqual(['before', alice.userId, carol.userId].sort());
  await agreement(roomId, alice, bob, carol);
});

describe('an invite', () => {
  const invited = async (options = {}) => {
    const roomId = await alice.createRoom({ preset: 'private_chat', name: 'Den', ...options });
    await alice.invite(roomId, bob.userId);
    return roomId;
  };

  test.each(['1', '12'])(
    "shows the room and the invitee's own event, and lets them in (version %s)",
    async (room_version) => {
      const roomId = await invited({ room_version });
      const { events } = (await roomInSync(bob, 'invite', roomId)).invite_state;
      expect(events.map(({ type }) => type)).toEqual(expect.arrayContaining(['m.room.create', 'm.room.name']));
      expect(events.filter(({ state_key }) => state_key === bob.userId)).toMatchObject([
        { content: { membership: 'invite' } },
      ]);
      expect(await refusedJoin(carol, roomId, a)).toBe('403 M_FORBIDDEN');
      await bob.join(roomId);
      await agreement(roomId, alice, bob);
    },
  );

  test('can be rejected, made again, and taken back', async () => {
    const roomId = await invited();
    await bob.leave(roomId);
    await membershipSeen(alice, roomId, bob.userId, 'leave');
    await alice.invite(roomId, bob.userId);
    await roomInSync(bob, 'invite', roomId);
    const { next_batch } = await bob.sync();
    await act(alice, roomId, 'kick', bob);
    await roomInSync(bob, 'leave', roomId, next_batch);
  });

  test('for a server that is in the room can be taken up at once', async () => {
    const roomId = await invited();
    await bob.join(roomId);
    const second = await b.register();
    await alice.invite(roomId, second.userId);
    await second.join(roomId);
    await membershipSeen(alice, roomId, second.userId, 'join');
  });

  test('from a dead server is rejected here, and sync shows that', async () => {
    const roomId = await invited();
    const { next_batch } = await bob.sync();
    await a.stop();
    await bob.leave(roomId).finally(() => a.resume());
    const { timeline } = await roomInSync(bob, 'leave', roomId, next_batch);
    expect(timeline.events.at(-1)).toMatchObject({ state_key: bob.userId, content: { membership: 'leave' } });
    expect((await bob.sync()).rooms?.invite?.[roomId]).toBeUndefined();
  });
});

test('a knock can be turned down, taken back and let in', async () => {
  const roomId = await alice.createRoom({ name: 'Door', ...joinRules({ join_rule: 'knock' }) });
  const knock = () => bob.post(`/knock/${enc(roomId)}?via=${a.name}`, { reason: 'please' });
  await knock();
  expect(await stateOf(alice, roomId, 'm.room.member', bob.userId)).toMatchObject({
    membership: 'knock',
    reason: 'please',
  });
  expect((await roomInSync(bob, 'knock', roomId)).knock_state.events).toContainEqual(
    expect.objectContaining({ content: { name: 'Door' } }),
  );
  const { next_batch } = await bob.sync();
  await act(alice, roomId, 'kick', bob);
  await roomInSync(bob, 'leave', roomId, next_batch);
  await knock();
  await bob.leave(roomId);
  await membershipSeen(alice, roomId, bob.userId, 'leave');
  await knock();
  await alice.invite(roomId, bob.userId);
  await bob.join(roomId);
  await agreement(roomId, alice, bob);
});

test('a restricted join is authorised by a server that has the power, and only for members', async () => {
  const space = await alice.createRoom();
  const roomId = await alice.createRoom({
    power_level_content_override: { invite: 50 },
    ...joinRules({ join_rule: 'restricted', allow: [{ type: 'm.room_membership', room_id: space }] }),
  });
  expect(await refusedJoin(bob, roomId, a)).toBe('403 M_FORBIDDEN');
  const second = await b.register();
  for (const client of [bob, carol, second]) await client.join(space, a.name);
  await bob.join(roomId, a.name);
  await membershipSeen(bob, space, carol.userId, 'join');
  await membershipSeen(alice, space, second.userId, 'join');
  expect(await refusedJoin(carol, roomId, b)).toBe('400 M_UNABLE_TO_GRANT_JOIN');
  await carol.post(`/join/${enc(roomId)}?via=${b.name}&via=${a.name}`);
  await second.join(roomId);
  for (const { userId } of [bob, carol, second]) {
    expect((await stateOf(alice, roomId, 'm.room.member', userId)).join_authorised_via_users_server).toBe(alice.userId);
  }
  await agreement(roomId, alice, bob, carol);
});

test('a server that comes back after a ban replaces its stale state, and backfills what it missed', async () => {
  const roomId = await alice.createRoom();
  await bob.join(roomId, a.name);
  await carol.join(roomId, a.name);
  await act(alice, roomId, 'ban', bob);
  await roomInSync(bob, 'leave', roomId);
  expect(await refusedJoin(bob, roomId, a)).toBe('403 M_FORBIDDEN');
  await carol.leave(roomId);
  await membershipSeen(alice, roomId, carol.userId, 'leave');
  await alice.setState(roomId, 'm.room.topic', { topic: 'meanwhile' });
  await alice.send(roomId, 'missed');
  await act(alice, roomId, 'unban', bob);
  await bob.join(roomId, a.name);
  await agreement(roomId, alice, bob);
  await arrival(alice, roomId, await bob.send(roomId, 'back'));
  expect(bodiesOf(await historyOf(bob, roomId))).toEqual(['missed', 'back']);
});

test('servers agree after a partition with conflicting changes', async () => {
  const roomId = await alice.createRoom({ room_version: '11' });
  await bob.join(roomId, a.name);
  await carol.join(roomId, a.name);
  const levels = await stateOf(alice, roomId, 'm.room.power_levels');
  await alice.setState(roomId, 'm.room.power_levels', { ...levels, users: { ...levels.users, [bob.userId]: 50 } });
  await agreement(roomId, alice, bob, carol);
  await Promise.all([a.stop(), c.stop()]);
  await bob.setState(roomId, 'm.room.topic', { topic: 'by bob' });
  await act(bob, roomId, 'ban', carol);
  await b.stop();
  await a.resume();
  await alice.setState(roomId, 'm.room.power_levels', levels);
  const last = await alice.setState(roomId, 'm.room.topic', { topic: 'by alice' });
  await b.resume();
  await arrival(bob, roomId, last);
  await arrival(alice, roomId, await bob.send(roomId, 'merge'));
  await agreement(roomId, alice, bob);
  expect(await stateOf(bob, roomId, 'm.room.topic')).toEqual({ topic: 'by alice' });
  expect((await stateOf(bob, roomId, 'm.room.member', carol.userId)).membership).toBe('join');
  await c.resume();
});

test('the views are the same after a replay', async () => {
  await Promise.all([a.stop(), b.stop(), c.stop()]);
  for (const server of [a, b, c]) {
    await server.expectReplayToMatch();
    await server.stop();
  }
});
