import { setImmediate as nextTurn } from 'node:timers/promises';

const AT_ONCE = 256;

/** The rooms of one batch share their reads, and other requests get a turn between batches. */
export async function inBatches<T>(items: readonly T[], work: (item: T) => Promise<void>): Promise<void> {
  for (let start = 0; start < items.length; start += AT_ONCE) {
    if (start > 0) await nextTurn();
    await Promise.all(items.slice(start, start + AT_ONCE).map(work));
  }
}
