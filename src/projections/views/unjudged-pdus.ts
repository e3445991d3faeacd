import type { LogRecord } from '../../log/record.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { defineView } from '../view.js';

const MAX_DROPS = 10_000;

export interface HeldPdu {
  readonly origin: string;
  readonly roomId: string;
  readonly timeMs: number;
}

/** The PDUs that are still to be handled. Their text is in the log alone. */
export const heldPdus = new Column<[position: number], HeldPdu>('held_pdus', { cacheBytes: 0 });

export interface DroppedPdu {
  readonly roomId: string;
  readonly origin: string;
  readonly rule: string;
  readonly reason: string;
  readonly position: number;
  readonly timeMs: number;
}

/** Why each of the latest events to be dropped was. It may have been taken since. */
export const droppedPdus = new Column<[eventId: string], DroppedPdu>('dropped_pdus', { cacheBytes: 0 });

/** A ring of their IDs, and how many there have been. */
const dropRing = new Column<[slot: number], string>('dropped_pdu_ring', { cacheBytes: 0 });
const dropCount = new Column<[all: 'all'], number>('dropped_pdu_count');

async function noteDrops({ body, position, timeMs }: LogRecord<'PdusDropped'>, draft: Draft): Promise<void> {
  const { roomId, origin, drops } = body;
  let count = (await draft.get(dropCount, ['all'])) ?? 0;
  for (const { eventId, rule, reason } of drops) {
    if (!(await draft.get(droppedPdus, [eventId]))) {
      const slot = count++ % MAX_DROPS;
      const oldest = await draft.get(dropRing, [slot]);
      if (oldest !== undefined) draft.delete(droppedPdus, [oldest]);
      draft.put(dropRing, [slot], eventId);
    }
    draft.put(droppedPdus, [eventId], { roomId, origin, rule, reason, position, timeMs });
  }
  draft.put(dropCount, ['all'], count);
}

export const unjudgedPdusView = defineView({
  name: 'unjudged_pdus',
  version: 1,
  columns: [heldPdus, droppedPdus, dropRing, dropCount],
  records: ['PduHeld', 'HeldPdusSettled', 'PdusDropped'],
  fold(record, draft) {
    if (record.type === 'PdusDropped') return noteDrops(record, draft);
    if (record.type === 'HeldPdusSettled') for (const position of record.releases) draft.delete(heldPdus, [position]);
    else
      draft.put(heldPdus, [record.position], {
        origin: record.body.origin,
        roomId: record.body.roomId,
        timeMs: record.timeMs,
      });
    return undefined;
  },
});
