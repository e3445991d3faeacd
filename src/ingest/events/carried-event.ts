import { stringifyJson } from '../../matrix/canonical-json.js';
import type { EventText } from '../../matrix/event-text.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Pdu, RoomEvent } from '../../matrix/pdu.js';
import type { RoomVersion } from '../../matrix/room-versions.js';

interface Forwarded {
  readonly eventId: string;
  readonly json: string;
}

/** It has its `text` if that was made to check it. */
type EventWithText = RoomEvent & { readonly text?: EventText | undefined };

class AtHand {
  constructor(readonly event: EventWithText) {}

  toJSON(): Forwarded {
    return { eventId: this.event.eventId, json: stringifyJson(this.event.pdu) };
  }
}

/** An event in a command. It goes to another node as text, which keeps the spelling of old room versions' floats. */
export type CarriedEvent = AtHand | Forwarded;

export const carry = (event: RoomEvent): CarriedEvent => new AtHand(event);

/** The text of an event that has not left this process. */
export const textOf = (carried: CarriedEvent): EventText | undefined =>
  carried instanceof AtHand ? carried.event.text : undefined;

export function unpack(carried: CarriedEvent, roomId: string, version: RoomVersion): RoomEvent {
  if (carried instanceof AtHand) return { eventId: carried.event.eventId, roomId, pdu: carried.event.pdu };
  const { eventId, json } = carried;
  return { eventId, roomId, pdu: (version.strictJson ? JSON.parse(json) : parseJson(json)) as Pdu };
}
