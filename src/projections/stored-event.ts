import type { Verdict } from '../log/generated/types.js';
import { type Json, type JsonObject, setOwn } from '../matrix/json.js';
import type { Pdu, RoomEvent } from '../matrix/pdu.js';
import { redact } from '../matrix/redaction.js';
import { roomVersion } from '../matrix/room-versions.js';
import { type CellCodec, jsonCells } from '../store/column.js';

export interface StoredEvent extends RoomEvent {
  /** Of the event's latest record. */
  readonly position: number;
  readonly roomVersion: string;
  readonly verdict: Verdict;
  readonly replacesState?: string | undefined;
  /** When set, `pdu` is the redacted event. */
  readonly redactedBy?: string | undefined;
  /** The sender's device and transaction ID. */
  readonly deviceId?: string | undefined;
  readonly txnId?: string | undefined;
}

export function redactStored(event: StoredEvent, redactedBy: string): StoredEvent {
  return { ...event, redactedBy, pdu: redact(event.pdu, roomVersion(event.roomVersion)) };
}

/** The members that nearly every PDU has. */
const USUAL = [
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
];

function packPdu(pdu: Pdu): unknown[] {
  const packed: unknown[] = USUAL.map((name) => pdu[name]);
  for (const name in pdu) if (!USUAL.includes(name) && pdu[name] !== undefined) packed.push(name, pdu[name]);
  return packed;
}

function unpackPdu(packed: Json[]): Pdu {
  const [auth_events, content, depth, hashes, origin_server_ts, prev_events, room_id, sender, signatures, type] =
    packed;
  const pdu: JsonObject = {
    auth_events,
    content,
    depth,
    hashes,
    origin_server_ts,
    prev_events,
    room_id,
    sender,
    signatures,
    type,
  };
  if (room_id === null) delete pdu.room_id;
  for (let at = USUAL.length; at < packed.length; at += 2) setOwn(pdu, packed[at] as string, packed[at + 1]);
  return pdu as Pdu;
}

type Packed = [unknown[], string, number, string, Verdict, string, string, string, string, string];

/** Lists and not objects, because the member names would be a tenth of all that a message takes on disk. */
export const storedEventCells: CellCodec<StoredEvent> = {
  encode: (event) =>
    jsonCells.encode([
      packPdu(event.pdu),
      event.eventId,
      event.position,
      event.roomVersion,
      event.verdict,
      event.pdu.room_id === event.roomId ? '' : event.roomId,
      event.replacesState ?? '',
      event.redactedBy ?? '',
      event.deviceId ?? '',
      event.txnId ?? '',
    ] satisfies Packed),
  decode(text) {
    const [packed, eventId, position, version, verdict, roomId, replacesState, redactedBy, deviceId, txnId] =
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
