import { stringifyJson } from '../../matrix/canonical-json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Pdu, RoomEvent } from '../../matrix/pdu.js';
import type { RoomVersion } from '../../matrix/room-versions.js';

/** An event in a command. It travels as text, because forwarding would respell the floats of old room versions. */
export interface CarriedEvent {
  readonly eventId: string;
  readonly json: string;
}

export const carry = ({ eventId, pdu }: RoomEvent): CarriedEvent => ({ eventId, json: stringifyJson(pdu) });

export function unpack({ eventId, json }: CarriedEvent, roomId: string, version: RoomVersion): RoomEvent {
  return { eventId, roomId, pdu: (version.strictJson ? JSON.parse(json) : parseJson(json)) as Pdu };
}
