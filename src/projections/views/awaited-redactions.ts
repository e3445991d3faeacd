import { serverOf } from '../../matrix/identifiers.js';
import { Column } from '../../store/column.js';
import { pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

/** The ID of each redaction that came before its target. `server` is that of `PduRecorded.AwaitedTarget`. */
export const awaitedRedactions = new Column<[roomId: string, targetId: string, server: string], string>(
  'awaited_redactions',
);

/** The rooms that ever had one, so that the others need no look-up for each event. */
export const roomsAwaiting = new Column<[roomId: string], true>('rooms_awaiting_redactions');

export const awaitedRedactionsView = defineView({
  name: 'awaited_redactions',
  version: 1,
  columns: [awaitedRedactions, roomsAwaiting],
  records: ['PduRecorded'],
  fold(record, draft) {
    const { roomId, eventId, awaits, redactedBy } = record.body;
    if (awaits) {
      draft.put(awaitedRedactions, [roomId, awaits.eventId, awaits.server], eventId);
      draft.put(roomsAwaiting, [roomId], true);
    }
    if (!redactedBy) return;
    for (const server of ['', serverOf(pduOf(record).sender)])
      draft.delete(awaitedRedactions, [roomId, eventId, server]);
  },
});
