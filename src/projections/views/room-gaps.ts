import { Verdict } from '../../log/generated/types.js';
import { Column } from '../../store/column.js';
import { pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/** A backward extremity: an event that has no place here, with the depth of an event that follows it. */
export interface Gap {
  readonly eventId: string;
  readonly depth: number;
  /** As `gap_opened` of the record that found it. */
  readonly opened?: number | undefined;
  /** The history goes on behind this one event. */
  readonly skipped?: true | undefined;
}

const MAX_GAPS = 500;

/** Where each room's history breaks off, in the order found. A room with no gaps has no cell. */
export const roomGaps = new Column<[roomId: string], readonly Gap[]>('room_gaps');

/** Single events are forgotten first, and the oldest first. */
function withinLimit(gaps: readonly Gap[]): Gap[] {
  let surplus = gaps.length - MAX_GAPS;
  return gaps.filter(({ skipped }) => !skipped || surplus-- <= 0).slice(-MAX_GAPS);
}

export const roomGapsView = defineView({
  name: 'room_gaps',
  version: 2,
  columns: [roomGaps],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, eventId, verdict, stateBefore, missingPrev, skippedPrev, gapOpened, distribute } = record.body;
    // What this server sends out is new, so nothing can have been waiting for it.
    if (!stateBefore || verdict === Verdict.OUTLIER || (distribute && missingPrev.length === 0)) return undefined;
    return draft.get(roomGaps, [roomId]).then((before = []) => {
      const kept = before.filter((gap) => gap.eventId !== eventId && !missingPrev.includes(gap.eventId));
      if (kept.length === before.length && missingPrev.length === 0) return;
      const found = missingPrev.map((missing): Gap => {
        const { opened } = before.find((gap) => gap.eventId === missing) ?? { opened: gapOpened || undefined };
        const skipped = skippedPrev.includes(missing) || undefined;
        return { eventId: missing, depth: pduOf(record).depth, opened, skipped };
      });
      const gaps = [...kept, ...found];
      if (gaps.length > 0) draft.put(roomGaps, [roomId], withinLimit(gaps));
      else draft.delete(roomGaps, [roomId]);
    });
  },
});
