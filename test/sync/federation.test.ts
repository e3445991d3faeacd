import { beforeAll, expect, test } from 'vitest';
import { receiveEdus } from '../../src/api/inbound/receive-edus.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom } from '../support/scripted-room.js';
import { bodies, ephemeral, follower, LONG, receipt, setPresence, slots, type, untilWaiting } from './support.js';

let here;
let there;
beforeAll(async () => {
  [here, there] = await Promise.all([startFederatedServer(), startFederatedServer()]);
});

const look = (client) => client.sync({ set_presence: 'offline' });
const statusOf = (client, { userId }) => client.get(`/presence/${enc(userId)}/status`);

async function across() {
  const [alice, bob] = await Promise.all([here.register(), there.register()]);
  await setPresence(alice, 'online', 'Before the join');
  const room = await alice.createRoom();
  await bob.join(room, here.name);
  return { alice, bob, room };
}

test('typing, public receipts and presence reach the other server', async () => {
  const { alice, bob, room } = await across();
  expect((await look(bob)).rooms.join[room].timeline.limited).toBe(true);
  await eventually(async () => expect((await statusOf(bob, alice)).status_msg).toBe('Before the join'));
  await setPresence(bob, 'unavailable');
  await eventually(async () => expect((await statusOf(alice, bob)).presence).toBe('unavailable'));

  const [first, second] = [await alice.send(room, 'a'), await alice.send(room, 'b')];
  await receipt(alice, room, second, 'm.read.private');
  await receipt(alice, room, first, 'm.read', { thread_id: 'main' });
  await type(alice, room, true);
  await eventually(async () => {
    const answer = await look(bob);
    expect(ephemeral(answer, room, 'm.typing')).toEqual({ user_ids: [alice.userId] });
    const read = { [alice.userId]: { ts: expect.any(Number), thread_id: 'main' } };
    expect(ephemeral(answer, room, 'm.receipt')).toEqual({ [first]: { 'm.read': read } });
  });
  await type(alice, room, false);
  await eventually(async () => expect(ephemeral(await look(bob), room, 'm.typing')).toBeUndefined());
});

test('a server speaks only for its own users, in rooms that they are in and that allow it', async () => {
  const { alice, bob, room } = await across();
  const eventId = await alice.send(room, 'a');
  const next = await follower(alice);
  const notices = (user_id) => [
    { edu_type: 'm.typing', content: { room_id: room, user_id, typing: true } },
    {
      edu_type: 'm.receipt',
      content: { [room]: { 'm.read': { [user_id]: { event_ids: [eventId], data: { ts: 1 } } } } },
    },
  ];
  const away = (user_id) => ({ edu_type: 'm.presence', content: { push: [{ user_id, presence: 'unavailable' }] } });
  for (const userId of [alice.userId, `@stranger:${there.name}`]) {
    await receiveEdus(here.node, there.name, [...notices(userId), away(userId)]);
  }
  await receiveEdus(here.node, 'third.invalid', [...notices(bob.userId), away(bob.userId)]);
  const quiet = await next();
  expect([quiet.rooms, quiet.presence.events]).toEqual([undefined, []]);

  await alice.setState(room, 'm.room.server_acl', { allow: ['*'], deny: ['*'] });
  await receiveEdus(here.node, there.name, notices(bob.userId));
  expect((await next()).rooms.join[room].ephemeral.events).toEqual([]);
  await alice.setState(room, 'm.room.server_acl', { allow: ['*'] });
  await receiveEdus(here.node, there.name, notices(bob.userId));
  expect((await next()).rooms.join[room].ephemeral.events).toHaveLength(2);
});

test('an invite to a room on another server, and turning it down, show in sync', async () => {
  const [alice, bob] = await Promise.all([here.register(), there.register()]);
  const next = await follower(bob);
  const room = await alice.createRoom({ name: 'Abroad', preset: 'private_chat' });
  await alice.invite(room, bob.userId);
  const { events } = (await next()).rooms.invite[room].invite_state;
  expect(events.find((event) => event.type === 'm.room.name').content.name).toBe('Abroad');
  expect(events.at(-1)).toMatchObject({ state_key: bob.userId, content: { membership: 'invite' } });
  await bob.leave(room);
  expect((await next()).rooms.leave[room].timeline.events).toMatchObject([{ content: { membership: 'leave' } }]);
});

async function scripted() {
  const [alice, peer] = await Promise.all([here.register(), ScriptedPeer.start()]);
  return { alice, peer, room: new ScriptedRoom(peer) };
}

test.each([1, 10])(
  'state from a fork that was never in the timeline arrives with the merge, at limit %i',
  async (limit) => {
    const { alice, peer, room } = await scripted();
    await alice.join(room.roomId, peer.name);
    const next = await follower(alice, { filter: { room: { timeline: { limit, not_types: ['m.room.topic'] } } } });
    const fork = room.fork({ type: 'm.room.topic', state_key: '', content: { topic: 'From the fork' } });
    await room.push(here, room.say('main line'));
    await next();
    await room.push(here, fork, room.say('beside'), room.say('merge', { after: [room.tip, fork] }));
    const { timeline, state } = (await next()).rooms.join[room.roomId];
    expect([timeline.limited, bodies(timeline.events).at(-1)]).toEqual([limit === 1, 'merge']);
    expect(state.events).toMatchObject([{ content: { topic: 'From the fork' } }]);
  },
);

test('a timeline starts after a gap in the history, with the state that the gap changed', async () => {
  const { alice, peer, room } = await scripted();
  await alice.join(room.roomId, peer.name);
  const next = await follower(alice, { filter: { room: { timeline: { limit: 50 } } } });
  await room.push(here, room.say('before'));
  room.setState('m.room.topic', { topic: 'In the gap' });
  room.say('lost');
  const fetched = room.say('fetched');
  peer.route('POST', '/_matrix/federation/v1/get_missing_events/:roomId', () => ({ events: [fetched.pdu] }));
  await room.push(here, room.say('after'));
  const { timeline, state } = (await next()).rooms.join[room.roomId];
  expect([timeline.limited, bodies(timeline.events), slots(state.events)]).toEqual([
    true,
    ['fetched', 'after'],
    ['m.room.topic'],
  ]);
});

test('a join whose state takes several commits wakes the user, who then follows the room', async () => {
  const { alice, peer, room } = await scripted();
  for (let index = 0; index < 1100; index++)
    room.setState('org.example', {}, { state_key: String(index).padEnd(250, '.') });
  await setPresence(alice, 'online');
  const next = await follower(alice, { timeout: LONG, filter: { room: { state: { types: ['m.room.create'] } } } });
  const waiting = next();
  const feed = await untilWaiting(here, alice.userId);
  await alice.join(room.roomId, peer.name);
  expect(slots((await waiting).rooms.join[room.roomId].state.events)).toEqual(['m.room.create']);
  expect(feed.closed).toBe(false);
  await eventually(() => peer.edus.some(({ content }) => content.push?.[0].user_id === alice.userId));
  await room.push(here, room.say('welcome'));
  expect(bodies((await next()).rooms.join[room.roomId].timeline.events)).toEqual(['welcome']);
});
