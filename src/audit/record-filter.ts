import { RECORD_TYPES } from '../log/generated/types.js';
import type { LogRecord } from '../log/record.js';
import { pduOf } from '../projections/pdu-record.js';
import { OperatorError } from '../support/operator-error.js';

/** A record must meet every condition that is given. Bounds are inclusive. */
export interface RecordFilter {
  readonly from?: number | undefined;
  readonly to?: number | undefined;
  readonly sinceMs?: number | undefined;
  readonly untilMs?: number | undefined;
  readonly room?: string | undefined;
  readonly user?: string | undefined;
  readonly types?: readonly string[] | undefined;
}

function holds(value: unknown, id: string): boolean {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value === id;
  return Object.values(value).some((member) => holds(member, id));
}

function concerns(record: LogRecord, userId: string): boolean {
  if (record.type !== 'PduRecorded') return holds(record.body, userId);
  const { sender, state_key } = pduOf(record);
  return sender === userId || state_key === userId;
}

export function recordMatcher(filter: RecordFilter): (record: LogRecord) => boolean {
  const { from = 1, to = Infinity, sinceMs = -Infinity, untilMs = Infinity, room, user, types } = filter;
  const unknown = types?.find((type) => !RECORD_TYPES.some((known) => known === type));
  if (unknown !== undefined) {
    const known = RECORD_TYPES.toSorted().join(', ');
    throw new OperatorError(`There is no record type ${JSON.stringify(unknown)}. The types are: ${known}.`);
  }
  return (record) =>
    record.position >= from &&
    record.position <= to &&
    record.timeMs >= sinceMs &&
    record.timeMs <= untilMs &&
    (types === undefined || types.includes(record.type)) &&
    (room === undefined || holds(record.body, room)) &&
    (user === undefined || concerns(record, user));
}
