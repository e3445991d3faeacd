// How events are stored. Lists stand for objects and the usual is left out, since this is most of a message's disk.
import type { Verdict } from '../log/generated/types.js';
import { serverOf } from '../matrix/identifiers.js';
import { type Json, type JsonObject, setOwn } from '../matrix/json.js';
import type { Pdu } from '../matrix/pdu.js';
import { type CellCodec, jsonCells } from '../store/column.js';
import type { StoredEvent } from './stored-event.js';

const MESSAGE = 'm.room.message';
const packType = (type: string): string | 0 => (type === MESSAGE ? 0 : type);
const unpackType = (packed: unknown): string => (packed === 0 ? MESSAGE : (packed as string));

/** The members that nearly every PDU has. */
const USUAL = new Set([
  'auth_events',
  'content',
  'depth',
  'hashes',
  'origin_server_ts',
  'prev_events',
  'room_id',
  'sender',
  'signatures',
  'type',
]);

const hasOnly = (object: object, name: string): boolean =>
  Object.hasOwn(object, name) && Object.keys(object).length === 1;

function packPdu(pdu: Pdu): unknown[] {
  const { hashes, signatures, sender } = pdu;
  const origin = serverOf(sender);
  const packed: unknown[] = [
    pdu.auth_events,
    pdu.content,
    pdu.depth,
    hasOnly(hashes, 'sha256') ? hashes.sha256 : hashes,
    pdu.origin_server_ts,
    pdu.prev_events,
    pdu.room_id,
    sender,
    hasOnly(signatures, origin) ? [signatures[origin]] : signatures,
    packType(pdu.type),
  ];
  for (const name in pdu) if (!USUAL.has(name) && pdu[name] !== undefined) packed.push(name, pdu[name]);
  return packed;
}

function unpackPdu(packed: Json[]): Pdu {
  const [auth_events, content, depth, hashes, origin_server_ts, prev_events, room_id, sender, signatures, type] =
    packed;
  const pdu: JsonObject = {
    auth_events,
    content,
    depth,
    hashes: typeof hashes === 'string' ? { sha256: hashes } : hashes,
    origin_server_ts,
    prev_events,
    room_id,
    sender,
    signatures: Array.isArray(signatures) ? { [serverOf(sender as string)]: signatures[0] } : signatures,
    type: unpackType(type),
  };
  if (room_id === null) delete pdu.room_id;
  for (let at = USUAL.size; at < packed.length; at += 2) setOwn(pdu, packed[at] as string, packed[at + 1]);
  return pdu as Pdu;
}

type Packed = [unknown[], string, number, string, Verdict, ...string[]];

export const storedEventCells: CellCodec<StoredEvent> = {
  encode(event) {
    const packed: Packed = [
      packPdu(event.pdu),
      event.eventId,
      event.position,
      event.roomVersion,
      event.verdict,
      event.deviceId ?? '',
      event.txnId ?? '',
      event.replacesState ?? '',
      event.redactedBy ?? '',
      event.pdu.room_id === event.roomId ? '' : event.roomId,
    ];
    while (packed.at(-1) === '') packed.pop();
    return jsonCells.encode(packed);
  },
  decode(text) {
    const [packed, eventId, position, version, verdict, deviceId, txnId, replacesState, redactedBy, roomId] =
      jsonCells.decode(text) as Packed;
    const pdu = unpackPdu(packed as Json[]);
    return {
      eventId,
      roomId: roomId || (pdu.room_id as string),
      pdu,
      position,
      roomVersion: version,
      verdict,
      replacesState: replacesState || undefined,
      redactedBy: redactedBy || undefined,
      deviceId: deviceId || undefined,
      txnId: txnId || undefined,
    };
  },
};

/** What filters ask about an event. */
export type EventHeader = [type: string, sender: string, verdict: Verdict];

/** The verdict's digit and the sender, then the type unless it is a message. No user ID has a NUL. */
export const eventHeaderCells: CellCodec<EventHeader> = {
  encode: ([type, sender, verdict]) => (type === MESSAGE ? `${verdict}${sender}` : `${verdict}${sender}\0${type}`),
  decode(text) {
    const end = text.indexOf('\0');
    const verdict = Number(text[0]) as Verdict;
    return end < 0 ? [MESSAGE, text.slice(1), verdict] : [text.slice(end + 1), text.slice(1, end), verdict];
  },
};
