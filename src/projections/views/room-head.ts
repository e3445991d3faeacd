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
  records: ['PduRecorded', 'PresentStateMended'],
  fold(record, draft) {
    const { roomId, headRemoved } = record.body;
    if (record.type === 'PresentStateMended') {
      for (const { eventId, depth } of record.body.headAdded) draft.put(roomHead, [roomId, eventId], depth);
    } else if (record.body.verdict === Verdict.ACCEPTED)
      draft.insert(roomHead, [roomId, record.body.eventId], pduOf(record).depth);
    for (const removed of headRemoved) draft.delete(roomHead, [roomId, removed]);
  },
});
