import { isUserId, serverOf } from '../identifiers.js';
import { membershipOf, type RoomEvent, redactionTarget } from '../pdu.js';
import { PowerLevels } from '../power-levels.js';
import { byTheLetter, ROOM_VERSIONS, type RoomVersion } from '../room-versions.js';
import { CREATE_SLOT, memberSlot, POWER_LEVELS_SLOT } from '../state-slot.js';
import { authoriseMembership } from './membership.js';
import { authorisePowerLevels, checkLevelsReadable } from './power-levels.js';
import { type AuthState, allow, type Ruling, reject } from './ruling.js';

/** The authorisation rules against a given state. Numbers in comments are those of room version 12. */
export function authorise(event: RoomEvent, state: AuthState, version: RoomVersion): Ruling {
  const { pdu } = event;
  // 1
  if (pdu.type === 'm.room.create') return authoriseCreate(event, version);
  // 2
  const create = state.get(CREATE_SLOT);
  if (!create || create.roomId !== event.roomId) return reject('room.create', 'The room has no create event');
  // 4
  if (crossesServers(event, create, version)) return reject('room.federate', 'The room does not federate');
  // Rule 4 of versions 1 to 5
  if (version.specialAliases && pdu.type === 'm.room.aliases') {
    return pdu.state_key === serverOf(pdu.sender)
      ? allow('aliases')
      : reject('aliases', "The state key must be the sender's server");
  }
  const previousLevels = state.get(POWER_LEVELS_SLOT);
  const levels = new PowerLevels(version, create, previousLevels);
  // 5
  if (pdu.type === 'm.room.member') return authoriseMembership(pdu, state, create, levels);
  // 6
  if (membershipOf(state.get(memberSlot(pdu.sender))) !== 'join') {
    return reject('sender.joined', `${pdu.sender} is not in the room`);
  }
  const power = levels.ofUser(pdu.sender);
  // 7
  if (pdu.type === 'm.room.third_party_invite') {
    return power >= levels.named('invite')
      ? allow('third_party_invite')
      : reject('third_party_invite', 'You do not have the power to invite');
  }
  // 8
  const required = levels.toSend(pdu.type, pdu.state_key !== undefined);
  if (required > power)
    return reject('sender.power', `This event needs power level ${required}, and you have ${power}`);
  // 9
  if (pdu.state_key?.startsWith('@') && pdu.state_key !== pdu.sender) {
    const owner = version.ownedState ? /^[^:]*:[^_]*/.exec(pdu.state_key)?.[0] : undefined;
    if (version.ownedState && !isUserId(owner)) {
      return reject('state_key.form', 'A state key with a leading "@" must be a user ID, with or without a "_suffix"');
    }
    if (!owner || (owner !== pdu.sender && levels.ofUser(owner) >= power)) {
      return reject('state_key.owner', "You cannot set state under another user's ID");
    }
  }
  // 10
  if (pdu.type === 'm.room.power_levels') return authorisePowerLevels(pdu, previousLevels, create, levels);
  // Rule 11 of versions 1 and 2
  if (version.redactionAuthRule && pdu.type === 'm.room.redaction') {
    const targetId = redactionTarget(pdu, version);
    // One that has been redacted itself names no target, and does nothing.
    const isHarmless = targetId === undefined ? !version.literal : serverOf(targetId) === serverOf(event.eventId);
    return power >= levels.named('redact') || isHarmless
      ? allow('redaction')
      : reject('redaction', 'You do not have the power to redact');
  }
  // 11
  return allow('otherwise');
}

/** The network takes anything but `true` for a no, and holds a member event's target to it too. */
function crossesServers({ pdu }: RoomEvent, create: RoomEvent, { literal }: RoomVersion): boolean {
  const federate = create.pdu.content['m.federate'];
  if (federate === undefined || (literal ? federate !== false : federate === true)) return false;
  const hasTarget = pdu.type === 'm.room.member' && !literal;
  const users = hasTarget ? [pdu.sender, pdu.state_key ?? ''] : [pdu.sender];
  return users.some((userId) => serverOf(userId) !== serverOf(create.pdu.sender));
}

/** The types that the letter of the rules is stricter about than the network. */
const HELD_TO_THE_LETTER = ['m.room.member', 'm.room.power_levels', 'm.room.redaction'];

/** For this server's own events, which must pass however another server reads the rules. */
export function authoriseOwn(event: RoomEvent, state: AuthState, version: RoomVersion): Ruling {
  const { type, content } = event.pdu;
  const literally = HELD_TO_THE_LETTER.includes(type) && authorise(event, state, byTheLetter(version));
  if (literally && !literally.allowed) return literally;
  const unreadable = type === 'm.room.power_levels' && checkLevelsReadable(content, version);
  return unreadable || authorise(event, state, version);
}

function authoriseCreate({ pdu }: RoomEvent, version: RoomVersion): Ruling {
  const { room_version: named, additional_creators: additional, creator } = pdu.content;
  // 1.1
  if (pdu.prev_events.length > 0) return reject('create.first', 'A create event must be the first event');
  // 1.2
  if (version.hashedRoomId ? pdu.room_id !== undefined : serverOf(pdu.room_id ?? '') !== serverOf(pdu.sender)) {
    return reject('create.room_id', 'The room ID does not fit the create event');
  }
  // 1.3
  if (named !== undefined && (typeof named !== 'string' || !ROOM_VERSIONS.has(named))) {
    return reject('create.version', 'The room version is unknown');
  }
  // 1.4
  if (version.privilegedCreators && additional !== undefined) {
    if (!Array.isArray(additional) || !additional.every(isUserId)) {
      return reject('create.additional_creators', 'additional_creators must be a list of user IDs');
    }
  }
  // Rule 1.4 of versions 1 to 10
  if (!version.implicitCreator && creator === undefined) return reject('create.creator', 'The creator is missing');
  return allow('create');
}
