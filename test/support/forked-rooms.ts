import { authEventSlots } from '../../src/matrix/auth/auth-events.js';
import { authorise } from '../../src/matrix/auth/authorise.js';
import { hashAndSign } from '../../src/matrix/event-signing.js';
import { resolveState } from '../../src/matrix/resolution/resolve.js';
import { roomVersion } from '../../src/matrix/room-versions.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { POWER_LEVELS_SLOT, stateSlot } from '../../src/matrix/state-slot.js';
import { seededRandom } from './random.js';
import { resolveWholeBy } from './resolve-whole.mjs';

const USERS = ['a', 'b', 'c', 'd', 'e'].map((name) => `@${name}:x`);
const key = new SigningKey('x', 'ed25519:1', Buffer.alloc(32));

export const resolveWhole = (version, states, events) => resolveWholeBy(resolveState, version, states, events);

/** A room in which several branches change power, membership and topic, and now and then merge. */
export async function forkedRoom(versionId, seed) {
  const version = roomVersion(versionId);
  const random = seededRandom(seed);
  const events = new Map();
  const [owner] = USERS;
  let roomId = version.hashedRoomId ? undefined : '!room:x';

  function add(branch, type, sender, content, state_key = '') {
    const refer = (eventId) => (version.eventIds === 'named' ? [eventId, {}] : eventId);
    const draft = {
      type,
      sender,
      content,
      state_key,
      room_id: roomId,
      depth: branch.depth + 1,
      origin_server_ts: random.below(20),
    };
    const auth_events = authEventSlots(draft, version)
      .flatMap((slot) => branch.state.get(slot) ?? [])
      .map(refer);
    const event_id = version.eventIds === 'named' ? `$${random.below(1e9)}:x` : undefined;
    const event = hashAndSign({ ...draft, event_id, auth_events, prev_events: branch.heads.map(refer) }, version, key);
    if (!authorise(event, { get: (slot) => events.get(branch.state.get(slot)) }, version).allowed) return branch;
    roomId = event.roomId;
    events.set(event.eventId, event);
    return {
      heads: [event.eventId],
      depth: draft.depth,
      state: new Map(branch.state).set(stateSlot(type, state_key), event.eventId),
    };
  }

  function act(branch) {
    const [sender, target] = [random.pick(USERS), random.pick(USERS.slice(1))];
    const levels = events.get(branch.state.get(POWER_LEVELS_SLOT))?.pdu.content ?? {};
    return random.pick([
      () => add(branch, 'm.room.topic', sender, { topic: `${random.below(100)}` }),
      () => add(branch, 'm.room.join_rules', sender, { join_rule: random.pick(['public', 'public', 'invite']) }),
      () => add(branch, 'm.room.member', target, { membership: random.pick(['join', 'join', 'leave']) }, target),
      () => add(branch, 'm.room.member', sender, { membership: random.pick(['ban', 'leave', 'invite']) }, target),
      () =>
        add(branch, 'm.room.power_levels', sender, { users: { ...levels.users, [target]: random.pick([0, 50, 75]) } }),
    ])();
  }

  let trunk = add({ heads: [], depth: 0, state: new Map() }, 'm.room.create', owner, {
    creator: owner,
    room_version: versionId,
  });
  trunk = add(trunk, 'm.room.member', owner, { membership: 'join' }, owner);
  const users = { [USERS[1]]: 75, [USERS[2]]: 50, ...(!version.privilegedCreators && { [owner]: 100 }) };
  trunk = add(trunk, 'm.room.power_levels', owner, { users });
  trunk = add(trunk, 'm.room.join_rules', owner, { join_rule: 'public' });
  for (const userId of USERS.slice(1, 4)) trunk = add(trunk, 'm.room.member', userId, { membership: 'join' }, userId);

  const branches = Array.from({ length: 2 + random.below(3) }, () => trunk);
  for (let step = 0; step < 60; step++) {
    const index = random.below(branches.length);
    const pair = [branches[index], random.pick(branches)];
    const state =
      random.below(12) === 0 &&
      (await resolveWhole(
        version,
        pair.map(({ state }) => state),
        events,
      ));
    const merged = state && {
      state,
      heads: [...new Set(pair.flatMap(({ heads }) => heads))],
      depth: Math.max(...pair.map(({ depth }) => depth)),
    };
    branches[index] = act(merged || branches[index]);
  }
  return { version, roomId, events, states: branches.map(({ state }) => state) };
}
