import { Verdict } from '../../log/generated/types.js';
import { Column } from '../../store/column.js';
import { pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/** The depth of each forward extremity. */
export const roomHead = new Column<[roomId: string, eventId: string], number>('room_head', { cacheBytes: 0 });

export const roomHeadView = defineView({
  name: 'room_head',
  version: 1,
  columns: [roomHead],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, eventId, verdict, headRemoved } = record.body;
    if (verdict === Verdict.ACCEPTED) draft.insert(roomHead, [roomId, eventId], pduOf(record).depth);
    for (const removed of headRemoved) draft.delete(roomHead, [roomId, removed]);
  },
});
