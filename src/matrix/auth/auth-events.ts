import { asObject, asString } from '../json.js';
import type { RoomEvent, UnsignedPdu } from '../pdu.js';
import type { RoomVersion } from '../room-versions.js';
import { CREATE_SLOT, JOIN_RULES_SLOT, memberSlot, POWER_LEVELS_SLOT, stateSlot } from '../state-slot.js';
import { allow, type Ruling, reject } from './ruling.js';

type Subject = Pick<UnsignedPdu, 'type' | 'sender' | 'content' | 'state_key'>;

/** The state that the rules read for this event. It has the create event even where `auth_events` leaves it out. */
export function authSlots({ type, sender, content, state_key }: Subject, version: RoomVersion): string[] {
  if (type === 'm.room.create') return [];
  const slots = [CREATE_SLOT, POWER_LEVELS_SLOT, memberSlot(sender)];
  if (type !== 'm.room.member' || state_key === undefined) return slots;

  const { membership } = content;
  slots.push(memberSlot(state_key));
  if (membership === 'join' || membership === 'invite' || membership === 'knock') slots.push(JOIN_RULES_SLOT);
  const token = asString(asObject(asObject(content.third_party_invite)?.signed)?.token);
  if (membership === 'invite' && token !== undefined) slots.push(stateSlot('m.room.third_party_invite', token));
  const authoriser = asString(content.join_authorised_via_users_server);
  if (membership === 'join' && version.restrictedJoins && authoriser) slots.push(memberSlot(authoriser));
  return [...new Set(slots)];
}

/** The specification's auth events selection. */
export function authEventSlots(subject: Subject, version: RoomVersion): string[] {
  const slots = authSlots(subject, version);
  return version.hashedRoomId ? slots.filter((slot) => slot !== CREATE_SLOT) : slots;
}

/** The rules on the `auth_events` list itself (rule 3 in version 12). */
export function checkAuthEventList(
  event: RoomEvent,
  authEvents: readonly RoomEvent[],
  isRejected: (eventId: string) => boolean,
  version: RoomVersion,
): Ruling {
  if (event.pdu.type === 'm.room.create') return allow('auth_events');
  const expected = authEventSlots(event.pdu, version);
  const seen = new Set<string>();
  for (const { eventId, roomId, pdu } of authEvents) {
    const slot = stateSlot(pdu.type, pdu.state_key);
    if (seen.has(slot)) return reject('auth_events.duplicate', 'Two auth events have the same type and state key');
    seen.add(slot);
    if (pdu.state_key === undefined || !expected.includes(slot)) {
      return reject('auth_events.unexpected', `${eventId} does not belong among the auth events`);
    }
    if (isRejected(eventId)) return reject('auth_events.rejected', `The auth event ${eventId} was rejected`);
    if (roomId !== event.roomId) return reject('auth_events.room', `The auth event ${eventId} is in another room`);
  }
  if (!version.hashedRoomId && !seen.has(CREATE_SLOT)) {
    return reject('auth_events.create', 'The create event is not among the auth events');
  }
  return allow('auth_events');
}
