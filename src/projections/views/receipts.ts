import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import type { Reader } from '../../store/reader.js';
import { defineView } from '../view.js';

export const PUBLIC_RECEIPT = 'm.read';
export const PRIVATE_RECEIPT = 'm.read.private';

export interface Receipt {
  readonly userId: string;
  readonly type: string;
  readonly threadId: string;
  readonly eventId: string;
  readonly eventPosition: number;
  readonly readAtMs: number;
  /** Of the receipt's own record. */
  readonly position: number;
}

export const receipts = new Column<[userId: string, roomId: string, type: string, threadId: string], Receipt>(
  'receipts',
);

interface ReceiptTail {
  readonly latest: readonly Receipt[];
  /** Receipts up to this position are in `olderReceipts`. */
  readonly floor: number;
}

const TAIL_RECEIPTS = 24;
const MAX_OLDER_RECEIPTS = 2000;

/** A room's newest receipts, oldest first. Only a client that is far behind in a busy room needs more. */
const receiptTails = new Column<[roomId: string], ReceiptTail>('receipt_tails', { cacheBytes: 2 * 1024 * 1024 });
const olderReceipts = new Column<[roomId: string, position: number], Receipt>('older_receipts', { cacheBytes: 0 });

async function replace(draft: Draft, roomId: string, old: Receipt | undefined, next?: Receipt): Promise<void> {
  const tail = (await draft.get(receiptTails, [roomId])) ?? { latest: [], floor: 0 };
  if (old && old.position <= tail.floor) draft.delete(olderReceipts, [roomId, old.position]);
  const latest = tail.latest.filter(({ position }) => position !== old?.position).concat(next ?? []);
  const overflow = latest.length > TAIL_RECEIPTS ? latest.shift() : undefined;
  if (overflow) draft.put(olderReceipts, [roomId, overflow.position], overflow);
  draft.put(receiptTails, [roomId], { latest, floor: overflow?.position ?? tail.floor });
}

export const receiptsView = defineView({
  name: 'receipts',
  version: 1,
  columns: [receipts, receiptTails, olderReceipts],
  records: ['ReceiptSet', 'AccountDeactivated'],
  async fold(record, draft) {
    if (record.type === 'AccountDeactivated') {
      for (const { key, value } of await draft.scan(receipts, { prefix: [record.body.userId] })) {
        if (value.type !== PRIVATE_RECEIPT) continue;
        draft.delete(receipts, key);
        await replace(draft, key[1], value);
      }
      return;
    }
    const { roomId, userId, type, threadId, eventId, eventPosition, readAtMs } = record.body;
    const key = [userId, roomId, type, threadId] as const;
    const receipt = { userId, type, threadId, eventId, eventPosition, readAtMs, position: record.position };
    await replace(draft, roomId, await draft.get(receipts, key), receipt);
    draft.put(receipts, key, receipt);
  },
});

/** The standing receipts of a room that were recorded after a position, oldest first. Private ones are among them. */
export async function receiptsAfter(views: Reader, roomId: string, after: number): Promise<readonly Receipt[]> {
  const tail = await views.get(receiptTails, [roomId]);
  if (!tail) return [];
  if (after >= tail.floor) return tail.latest.filter(({ position }) => position > after);
  const range = { after: [roomId, after], through: [roomId, tail.floor], reverse: true, limit: MAX_OLDER_RECEIPTS };
  const older = await views.scan(olderReceipts, range);
  return [...older.map(({ value }) => value).reverse(), ...tail.latest];
}
