import { enc } from '../../support/client.js';
import { seededRandom } from '../../support/random.js';
import { QUIET } from './rooms.js';

const TEXTS = ['hello', 'Ёж 🦔', '日本語', ''];
const STEPS = 120;

/** Three users do anything at all in one room, whether or not they may. */
export async function randomWalk(side, seed) {
  const { pick } = seededRandom(seed);
  const users = await side.users(...['a', 'b', 'c'].map((name) => `${name}${seed}`));
  const options = { preset: pick(['public_chat', 'private_chat']), room_version: pick(['6', '9', '10', '11', '12']) };
  const roomId = side.call('!room', await users[0].createRoom(options));
  const room = `/rooms/${enc(roomId)}`;
  const events = [await users[0].send(roomId, 'first')];
  for (const { userId } of users.slice(1)) await users[0].invite(roomId, userId);
  const keep = (eventId) => eventId && events.push(eventId);
  const reason = () => pick([{}, { reason: pick(TEXTS) }]);
  const text = () => ({ msgtype: 'm.text', body: pick(TEXTS) });
  // The creator stays, so that the server never leaves the room.
  const other = () => pick(users.slice(1));
  const membershipOf = async ({ userId }) =>
    (await users[0].quietly.get(`${room}/state/m.room.member/${userId}`)).membership;
  const upon = (action) => async (user, isJoined) => {
    const target = pick(users.slice(1).filter((one) => one !== user));
    if (action === 'kick' && isJoined && (await membershipOf(target)) === 'leave') side.circumstance = ' (again)';
    return user.post(`${room}/${action}`, { user_id: target.userId, ...reason() });
  };
  const set = (type, content) => (user) => user.setState(roomId, type, content());
  const read = (path) => (user) => user.get(path(enc(pick(events))));

  const actions = [
    () => other().post(`${room}/join`, reason()),
    () => other().post(`/join/${enc(roomId)}`),
    () => other().post(`${room}/leave`, reason()),
    () => other().post(`/knock/${enc(roomId)}`, reason()),
    ...['invite', 'invite', 'kick', 'ban', 'unban', 'unban'].map(upon),
    async (user) => keep(await user.send(roomId, text())),
    async (user) => keep(await user.send(roomId, text())),
    (user) => user.send(roomId, { ...text(), 'm.relates_to': { rel_type: 'm.thread', event_id: pick(events) } }),
    (user) =>
      user.send(
        roomId,
        { 'm.relates_to': { rel_type: 'm.annotation', event_id: pick(events), key: pick(['a', 'b']) } },
        'm.reaction',
      ),
    (user) => user.redact(roomId, pick(events)),
    // Synapse keeps the receipt of someone who has left.
    (user, isJoined) => isJoined && user.post(`${room}/receipt/m.read/${enc(pick(events))}`),
    (user) => user.put(`${room}/typing/${user.userId}`, { typing: false }),
    set('m.room.topic', () => ({ topic: pick(TEXTS) })),
    set('m.room.join_rules', () => ({ join_rule: pick(['public', 'invite', 'knock']) })),
    set('m.room.history_visibility', () => ({
      history_visibility: pick(['world_readable', 'shared', 'invited', 'joined']),
    })),
    read((event) => `${room}/event/${event}`),
    read((event) => `${room}/context/${event}?limit=0`),
    read((event) => `/_matrix/client/v1${room}/relations/${event}`),
    read(() => `/_matrix/client/v1${room}/threads`),
    read(() => `${room}/messages?dir=b&limit=500`),
    read(() => `${room}/${pick(['state', 'members', 'joined_members', 'aliases', 'state/m.room.topic'])}`),
    (user) => user.sync({ filter: { ...QUIET, room: { timeline: { limit: 1 }, include_leave: true } } }),
  ];
  for (let step = 0; step < STEPS; step++) {
    const user = pick([users[0], ...users]);
    const membership = await membershipOf(user);
    side.circumstance = ` (${membership})`;
    await pick(actions)(user, membership === 'join');
  }
}
