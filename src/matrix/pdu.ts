import { asString, type JsonObject } from './json.js';
import type { RoomVersion } from './room-versions.js';
import type { Signatures } from './signing.js';

/** An event ID, or in room versions 1 and 2 a pair of ID and hashes. */
export type EventReference = string | [string, JsonObject];

export interface UnsignedPdu extends JsonObject {
  type: string;
  sender: string;
  content: JsonObject;
  depth: number;
  origin_server_ts: number;
  prev_events: EventReference[];
  auth_events: EventReference[];
  /** Absent from the create event in room version 12. */
  room_id?: string;
  state_key?: string;
  event_id?: string;
}

export interface Pdu extends UnsignedPdu {
  hashes: { sha256: string };
  signatures: Signatures;
}

/** A PDU with the two IDs that it does not always carry itself. */
export interface RoomEvent {
  readonly eventId: string;
  readonly roomId: string;
  readonly pdu: Pdu;
}

const idOf = (reference: EventReference): string => (typeof reference === 'string' ? reference : reference[0]);

export const prevEventIds = (pdu: UnsignedPdu): string[] => pdu.prev_events.map(idOf);
export const authEventIds = (pdu: UnsignedPdu): string[] => pdu.auth_events.map(idOf);

export const createEventIdOf = (hashedRoomId: string): string => `$${hashedRoomId.slice(1)}`;
export const roomIdOfCreateEvent = (eventId: string): string => `!${eventId.slice(1)}`;

export function membershipOf(event: RoomEvent | undefined): string | undefined {
  return event?.pdu.type === 'm.room.member' ? asString(event.pdu.content.membership) : undefined;
}

/** The ID of the event that a redaction names. */
export function redactionTarget(pdu: UnsignedPdu, version: RoomVersion): string | undefined {
  if (pdu.type !== 'm.room.redaction') return undefined;
  return asString(version.updatedRedaction ? pdu.content.redacts : pdu.redacts);
}
