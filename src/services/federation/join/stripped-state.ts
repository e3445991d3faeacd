import { stringifyJson } from '../../../matrix/canonical-json.js';
import { MAX_EVENT_DEPTH } from '../../../matrix/event-format.js';
import { isUserId } from '../../../matrix/identifiers.js';
import { asArray, isObject, type Json, nestsDeeperThan } from '../../../matrix/json.js';
import type { Pdu, RoomEvent } from '../../../matrix/pdu.js';
import { toStrippedEvent } from '../../../projections/read/client-event.js';

const MAX_EVENTS = 50;
const MAX_BYTES = 128 * 1024;

const isStateEvent = (json: Json): json is Pdu =>
  isObject(json) &&
  typeof json.type === 'string' &&
  typeof json.state_key === 'string' &&
  isUserId(json.sender) &&
  isObject(json.content) &&
  !nestsDeeperThan(json, MAX_EVENT_DEPTH);

/** What a user who is invited or knocking is shown of the room, beside their own member event. */
export function strippedStateJson(given: Json | undefined, own: RoomEvent): string {
  const texts: string[] = [];
  let bytes = 0;
  for (const pdu of asArray(given).slice(0, MAX_EVENTS).filter(isStateEvent)) {
    if (pdu.type === own.pdu.type && pdu.state_key === own.pdu.state_key) continue;
    // The create event stays whole, since from room version 12 it is what proves the room ID.
    const text = stringifyJson(
      pdu.type === 'm.room.create' ? { ...pdu, unsigned: undefined } : toStrippedEvent({ pdu }),
    );
    bytes += Buffer.byteLength(text);
    if (bytes <= MAX_BYTES) texts.push(text);
  }
  return `[${texts.join(',')}]`;
}
