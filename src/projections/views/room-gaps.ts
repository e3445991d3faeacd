import { Verdict } from '../../log/generated/types.js';
import { Column } from '../../store/column.js';
import { pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/** A backward extremity: an event that has no place here, with the depth of an event that follows it. */
export interface Gap {
  readonly eventId: string;
  readonly depth: number;
}

const MAX_GAPS = 500;

/** Where each room's history breaks off, in the order found. A room with no gaps has no cell. */
export const roomGaps = new Column<[roomId: string], readonly Gap[]>('room_gaps');

export const roomGapsView = defineView({
  name: 'room_gaps',
  version: 1,
  columns: [roomGaps],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, eventId, verdict, stateBefore, missingPrev, distribute } = record.body;
    // What this server sends out is new, so nothing can have been waiting for it.
    if (!stateBefore || verdict === Verdict.OUTLIER || (distribute && missingPrev.length === 0)) return undefined;
    return draft.get(roomGaps, [roomId]).then((before = []) => {
      const kept = before.filter((gap) => gap.eventId !== eventId && !missingPrev.includes(gap.eventId));
      if (kept.length === before.length && missingPrev.length === 0) return;
      const gaps = [...kept, ...missingPrev.map((missing) => ({ eventId: missing, depth: pduOf(record).depth }))];
      if (gaps.length > 0) draft.put(roomGaps, [roomId], gaps.slice(-MAX_GAPS));
      else draft.delete(roomGaps, [roomId]);
    });
  },
});
