import { canonicalJsonWithout } from './canonical-json.js';
import { type Pdu, type RoomEvent, roomIdOfCreateEvent, type UnsignedPdu } from './pdu.js';
import { redact } from './redaction.js';
import type { RoomVersion } from './room-versions.js';
import { type SigningKey, sha256, signedText } from './signing.js';

export const contentHash = (pdu: UnsignedPdu): string =>
  sha256(canonicalJsonWithout(pdu, ['hashes', 'signatures', 'unsigned']));

export const hasValidContentHash = (pdu: Pdu): boolean => contentHash(pdu) === pdu.hashes.sha256.replace(/=+$/, '');

/** The text that an event's signatures and its reference hash cover. */
export const referenceText = (pdu: UnsignedPdu, version: RoomVersion): string => signedText(redact(pdu, version));

/** Gives a PDU its IDs. Pass `reference` when it is at hand, to save computing it again. */
export function identify(pdu: Pdu, version: RoomVersion, reference?: string): RoomEvent {
  const eventId =
    version.eventIds === 'named'
      ? (pdu.event_id ?? '')
      : `$${sha256(reference ?? referenceText(pdu, version), version.eventIds)}`;
  return { eventId, roomId: pdu.room_id ?? roomIdOfCreateEvent(eventId), pdu };
}

export function hashAndSign(draft: UnsignedPdu, version: RoomVersion, key: SigningKey): RoomEvent {
  const pdu: Pdu = { ...draft, hashes: { sha256: contentHash(draft) }, signatures: {} };
  const reference = referenceText(pdu, version);
  pdu.signatures = key.addTo(undefined, key.sign(reference));
  return identify(pdu, version, reference);
}

/** Adds this server's signature to an event that another server made. */
export function countersign(pdu: Pdu, version: RoomVersion, key: SigningKey): Pdu {
  return { ...pdu, signatures: key.addTo(pdu.signatures, key.sign(referenceText(pdu, version))) };
}
