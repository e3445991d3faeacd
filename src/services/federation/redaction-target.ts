import type { Log } from '../../log/log.js';
import { recordAt } from '../../log/reading.js';
import { roomVersion } from '../../matrix/room-versions.js';
import { pduOf } from '../../projections/pdu-record.js';
import type { StoredEvent } from '../../projections/stored-event.js';

/**
 * An event for a server that is catching up. Before room version 11 a redacted redaction names no target, so that
 * server would keep what it was meant to remove.
 */
export async function withTarget(log: Log, event: StoredEvent): Promise<StoredEvent> {
  const { redactedBy, pdu, position } = event;
  if (!redactedBy || pdu.type !== 'm.room.redaction' || roomVersion(event.roomVersion).updatedRedaction) return event;
  const record = await recordAt(log, position);
  return record?.type === 'PduRecorded' ? { ...event, pdu: pduOf(record) } : event;
}
