import { stringifyJson } from './canonical-json.js';
import { badJson, tooLarge } from './errors.js';
import { isEventId, isRoomId, isServerName, MAX_ID_BYTES, serverOf } from './identifiers.js';
import { ExactNumber, isObject, type Json, surveyJson } from './json.js';
import { type Pdu, prevEventIds } from './pdu.js';
import type { RoomVersion } from './room-versions.js';

export const MAX_EVENT_BYTES = 65_536;
/** Synapse drops an event that nests deeper. */
export const MAX_EVENT_DEPTH = 127;
export const MAX_PREV_EVENTS = 20;
const MAX_AUTH_EVENTS = 10;

/** The limits on this server's own events. */
export function checkEventLimits(pdu: Pdu, version: RoomVersion): void {
  if (Buffer.byteLength(pdu.type) > MAX_ID_BYTES) throw tooLarge(`An event type has ${MAX_ID_BYTES} bytes at most`);
  if (Buffer.byteLength(pdu.state_key ?? '') > MAX_ID_BYTES) {
    throw tooLarge(`A state key has ${MAX_ID_BYTES} bytes at most`);
  }
  checkSizeAndNumbers(pdu, version);
}

function checkSizeAndNumbers(pdu: Pdu, version: RoomVersion): void {
  const { depth, inexact, maxBytes } = surveyJson(pdu);
  if (depth > MAX_EVENT_DEPTH) throw badJson(`An event may nest ${MAX_EVENT_DEPTH} levels deep at most`);
  if (version.strictJson && inexact) {
    throw badJson('Numbers in this room version must be integers between -(2^53)+1 and (2^53)-1');
  }
  if (maxBytes > MAX_EVENT_BYTES && Buffer.byteLength(stringifyJson(pdu)) > MAX_EVENT_BYTES) {
    throw tooLarge(`An event has ${MAX_EVENT_BYTES} bytes at most`);
  }
}

/** Some servers count a name's length in characters and build on such an event, so it is kept in order to be rejected. */
const isName = (value: unknown): value is string =>
  typeof value === 'string' &&
  (value.length <= MAX_ID_BYTES || (value.length <= 2 * MAX_ID_BYTES && [...value].length <= MAX_ID_BYTES));

/** The network asks no more of it than a server that signs. */
const isSender = (value: unknown): boolean => isName(value) && !value.includes('\0') && isServerName(serverOf(value));

const areTexts = (value: unknown): value is Record<string, string> =>
  isObject(value) && Object.values(value).every((item) => typeof item === 'string');

/** Before room version 6 it may be any integer of 64 bits. */
const isTimestamp = (value: unknown): boolean =>
  value instanceof ExactNumber
    ? /^-?\d{1,19}$/.test(value.text) && BigInt.asIntN(64, BigInt(value.text)) === BigInt(value.text)
    : Number.isSafeInteger(value);

function areReferences(value: Json | undefined, version: RoomVersion): boolean {
  const isReference = (item: Json): boolean =>
    version.eventIds === 'named'
      ? Array.isArray(item) && item.length === 2 && isName(item[0]) && areTexts(item[1])
      : isName(item);
  return Array.isArray(value) && value.every(isReference);
}

/** Checks that JSON from another server has the form of a PDU, and returns it without what no hash covers. */
export function parsePdu(json: unknown, version: RoomVersion): Pdu {
  if (!isObject(json)) throw badJson('A PDU must be an object');
  // The first servers put notes of their own beside `unsigned`, and the network still leaves them out of the hash.
  const { unsigned: _unsigned, age_ts: _age, outlier: _outlier, destinations: _destinations, ...pdu } = json;
  const needsNoRoomId = version.hashedRoomId && pdu.type === 'm.room.create' && pdu.room_id === undefined;
  const valid: Record<string, boolean> = {
    type: isName(pdu.type),
    sender: isSender(pdu.sender),
    room_id: needsNoRoomId || isRoomId(pdu.room_id),
    event_id: version.eventIds === 'named' ? isEventId(pdu.event_id) : pdu.event_id === undefined,
    state_key: pdu.state_key === undefined || isName(pdu.state_key),
    content: isObject(pdu.content),
    depth: Number.isSafeInteger(pdu.depth) && Number(pdu.depth) >= 0,
    origin_server_ts: isTimestamp(pdu.origin_server_ts),
    prev_events: areReferences(pdu.prev_events, version),
    auth_events: areReferences(pdu.auth_events, version),
    hashes: areTexts(pdu.hashes) && pdu.hashes.sha256 !== undefined,
    signatures: isObject(pdu.signatures) && Object.values(pdu.signatures).every(areTexts),
  };
  const wrong = Object.keys(valid).find((member) => !valid[member]);
  if (wrong) throw badJson(`The PDU's "${wrong}" is missing or malformed`);
  checkSizeAndNumbers(pdu as Pdu, version);
  return pdu as Pdu;
}

export const TOO_MANY_LINKS = `A new event has ${MAX_PREV_EVENTS} prev_events and ${MAX_AUTH_EVENTS} auth_events at most, each once`;

/** The limit came in 2018, so it holds for new events only, and not for a room's state or history. */
export function hasTooManyLinks(pdu: Pdu): boolean {
  const { length } = pdu.prev_events;
  return (
    length > MAX_PREV_EVENTS || new Set(prevEventIds(pdu)).size < length || pdu.auth_events.length > MAX_AUTH_EVENTS
  );
}
