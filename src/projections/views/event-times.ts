import { Verdict } from '../../log/generated/types.js';
import { Column } from '../../store/column.js';
import { isInTimeline, pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/**
 * The events whose timestamp is not the time of their record: remote, backfilled and imported ones. The others are in
 * order of time in the room's stream already, so a local send pays for no index.
 */
export const eventsByTime = new Column<[roomId: string, timestampMs: number, depth: number, position: number], true>(
  'events_by_time',
  { cacheBytes: 0 },
);

/** When each accepted event of `eventsByTime` was recorded. */
export const arrivalTimes = new Column<[position: number], number>('event_arrival_times', { cacheBytes: 0 });

export const eventTimesView = defineView({
  name: 'event_times',
  version: 1,
  columns: [eventsByTime, arrivalTimes],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, verdict } = record.body;
    if (!isInTimeline(verdict)) return;
    const { origin_server_ts: timestampMs, depth } = pduOf(record);
    if (verdict === Verdict.ACCEPTED) {
      if (timestampMs === record.timeMs) return;
      draft.put(arrivalTimes, [record.position], record.timeMs);
    }
    draft.put(
      eventsByTime,
      [roomId, Math.min(Math.max(0, timestampMs), Number.MAX_SAFE_INTEGER), depth, record.position],
      true,
    );
  },
});
