import { stringifyJson } from './canonical-json.js';
import { badJson, tooLarge } from './errors.js';
import { isEventId, isRoomId, isUserId, MAX_ID_BYTES } from './identifiers.js';
import { isObject, type Json, surveyJson } from './json.js';
import type { Pdu } from './pdu.js';
import type { RoomVersion } from './room-versions.js';

export const MAX_EVENT_BYTES = 65_536;
export const MAX_EVENT_DEPTH = 256;
export const MAX_PREV_EVENTS = 20;
const MAX_AUTH_EVENTS = 10;

/** The limits of size, nesting and numbers that hold for local and remote events alike. */
export function checkEventLimits(pdu: Pdu, version: RoomVersion): void {
  if (Buffer.byteLength(pdu.type) > MAX_ID_BYTES) throw tooLarge(`An event type has ${MAX_ID_BYTES} bytes at most`);
  if (Buffer.byteLength(pdu.state_key ?? '') > MAX_ID_BYTES) {
    throw tooLarge(`A state key has ${MAX_ID_BYTES} bytes at most`);
  }
  const { depth, inexact, maxBytes } = surveyJson(pdu);
  if (depth > MAX_EVENT_DEPTH) throw badJson(`An event may nest ${MAX_EVENT_DEPTH} levels deep at most`);
  if (version.strictJson && inexact) {
    throw badJson('Numbers in this room version must be integers between -(2^53)+1 and (2^53)-1');
  }
  if (maxBytes > MAX_EVENT_BYTES && Buffer.byteLength(stringifyJson(pdu)) > MAX_EVENT_BYTES) {
    throw tooLarge(`An event has ${MAX_EVENT_BYTES} bytes at most`);
  }
}

function areReferences(value: Json | undefined, limit: number, version: RoomVersion): boolean {
  const isReference = (item: Json): boolean =>
    version.eventIds === 'named' ? Array.isArray(item) && isEventId(item[0]) : isEventId(item);
  return Array.isArray(value) && value.length <= limit && value.every(isReference);
}

/** Checks that JSON from another server has the form of a PDU, and returns it without `unsigned`. */
export function parsePdu(json: unknown, version: RoomVersion): Pdu {
  if (!isObject(json)) throw badJson('A PDU must be an object');
  const { unsigned: _, ...pdu } = json;
  const needsNoRoomId = version.hashedRoomId && pdu.type === 'm.room.create' && pdu.room_id === undefined;
  const valid: Record<string, boolean> = {
    type: typeof pdu.type === 'string',
    sender: isUserId(pdu.sender),
    room_id: needsNoRoomId || isRoomId(pdu.room_id),
    event_id: version.eventIds === 'named' ? isEventId(pdu.event_id) : pdu.event_id === undefined,
    state_key: pdu.state_key === undefined || typeof pdu.state_key === 'string',
    content: isObject(pdu.content),
    depth: Number.isSafeInteger(pdu.depth) && Number(pdu.depth) >= 0,
    origin_server_ts: Number.isSafeInteger(pdu.origin_server_ts),
    prev_events: areReferences(pdu.prev_events, MAX_PREV_EVENTS, version),
    auth_events: areReferences(pdu.auth_events, MAX_AUTH_EVENTS, version),
    hashes: isObject(pdu.hashes) && typeof pdu.hashes.sha256 === 'string',
    signatures: isObject(pdu.signatures) && Object.values(pdu.signatures).every(isObject),
  };
  const wrong = Object.keys(valid).find((member) => !valid[member]);
  if (wrong) throw badJson(`The PDU's "${wrong}" is missing or malformed`);
  checkEventLimits(pdu as Pdu, version);
  return pdu as Pdu;
}
