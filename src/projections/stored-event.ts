import type { Verdict } from '../log/generated/types.js';
import type { RoomEvent } from '../matrix/pdu.js';
import { redact } from '../matrix/redaction.js';
import { roomVersion } from '../matrix/room-versions.js';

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
