import { EventText } from './event-text.js';
import { merged } from './merged.js';
import { type Pdu, type RoomEvent, roomIdOfCreateEvent, type UnsignedPdu } from './pdu.js';
import type { RoomVersion } from './room-versions.js';
import { type SigningKey, sha256 } from './signing.js';

export const hasValidContentHash = (pdu: Pdu, text: EventText): boolean =>
  sha256(text.hashed) === Buffer.from(pdu.hashes.sha256, 'base64').toString('base64').replace(/=+$/, '');

/** The text that an event's signatures and its reference hash cover. */
export const referenceText = (pdu: UnsignedPdu, version: RoomVersion): string =>
  new EventText(pdu, version).redacted(pdu.hashes);

/** Gives a PDU its IDs. Pass `reference` when it is at hand, to save computing it again. */
export function identify(pdu: Pdu, version: RoomVersion, reference?: string): RoomEvent {
  const eventId =
    version.eventIds === 'named'
      ? (pdu.event_id ?? '')
      : `$${sha256(reference ?? referenceText(pdu, version), version.eventIds)}`;
  return { eventId, roomId: pdu.room_id ?? roomIdOfCreateEvent(eventId), pdu };
}

/** The ID of the room that a create event will name, in a room version whose IDs are hashes. */
export function hashedRoomIdOf(create: UnsignedPdu, version: RoomVersion): string {
  const text = new EventText(create, version);
  return identify(create as Pdu, version, text.redacted({ sha256: sha256(text.hashed) })).roomId;
}

/** Pass the draft's `text` when it is at hand. */
export function hashAndSign(
  draft: UnsignedPdu,
  version: RoomVersion,
  key: SigningKey,
  text = new EventText(draft, version),
): RoomEvent {
  const hashes = { sha256: sha256(text.hashed) };
  const reference = text.redacted(hashes);
  const pdu = merged(draft, { hashes, signatures: key.addTo(undefined, key.sign(reference)) }) as Pdu;
  return identify(pdu, version, reference);
}

/** Adds this server's signature to an event that another server made. */
export function countersign(pdu: Pdu, version: RoomVersion, key: SigningKey): Pdu {
  return { ...pdu, signatures: key.addTo(pdu.signatures, key.sign(referenceText(pdu, version))) };
}
