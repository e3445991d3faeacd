import type { LogRecord, RecordType } from '../log/record.js';
import type { Column } from '../store/column.js';
import type { Draft } from '../store/draft.js';
import { type PduRecord, presentChanges } from './pdu-record.js';

type Prefetch = <Type extends RecordType>(
  records: readonly LogRecord<Type>[],
  draft: Draft,
) => Promise<unknown> | undefined;

/** For the cells that a change of a room's present state makes a fold read, which are seldom in memory. */
export function prefetchForChanges(get: (record: PduRecord, draft: Draft) => Promise<unknown> | undefined): Prefetch {
  return (records, draft) => {
    const gets: unknown[] = [];
    for (const record of records as readonly LogRecord[]) {
      if (record.type === 'PduRecorded' && record.body.presentChange) gets.push(get(record, draft));
    }
    return gets.length > 1 ? Promise.all(gets) : (gets[0] as Promise<unknown> | undefined);
  };
}

export const prefetchNewRooms = <V>(column: Column<[roomId: string], V>): Prefetch =>
  prefetchForChanges((record, draft) =>
    presentChanges(record)[0]?.type === 'm.room.create' ? draft.get(column, [record.body.roomId]) : undefined,
  );
