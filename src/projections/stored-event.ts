import type { Verdict } from '../log/generated/types.js';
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

type Packed = [Pdu, string, number, string, Verdict, string, string, string, string, string];

/** A list and not an object, because the member names would be a tenth of all that a message takes on disk. */
export const storedEventCells: CellCodec<StoredEvent> = {
  encode: (event) =>
    jsonCells.encode([
      event.pdu,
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
    const [pdu, eventId, position, version, verdict, roomId, replacesState, redactedBy, deviceId, txnId] =
      jsonCells.decode(text) as Packed;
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
