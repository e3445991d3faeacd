import { type OutlineTail, outlines, threadedChunks } from '../../projections/views/outlines.js';
import { MAIN_THREAD } from '../../projections/views/read-marks.js';
import { type Reader, scanAll } from '../../store/reader.js';
import { turnBudget } from '../../support/turn-budget.js';
import type { Judge } from './judge.js';
import type { Reading } from './reading.js';

/** A receipt or a redaction has this many events judged again at most, however many are unread. */
const BLOCK_EVENTS = 512;

/** One thread's notifications in one block, and the positions that they lie between. */
interface Run {
  readonly count: number;
  readonly highlights: number;
  readonly first: number;
  readonly last: number;
}

/** By block, and then by thread. A block with nothing unread is absent. */
export type Blocks = ReadonlyMap<number, ReadonlyMap<string, Run>>;

const blockOf = (index: number): number => Math.floor(index / BLOCK_EVENTS);

/** Brings one user's notifications in one room up to date. Events are named by their number in the room. */
export class Tally {
  readonly blocks: Map<number, ReadonlyMap<string, Run>>;

  constructor(
    readonly views: Reader,
    readonly roomId: string,
    readonly tail: OutlineTail,
    readonly reading: Reading,
    readonly judge: () => Promise<Judge>,
    earlier: Blocks | undefined,
  ) {
    this.blocks = new Map(earlier);
  }

  /** Adds a range of events, the newest first, because a message of the user's own spares it all before. */
  async extend(start: number, end: number): Promise<void> {
    let high = end;
    for (let isMainRead = false; high > start && !isMainRead; ) {
      if (high < end) await turnBudget.spent();
      const low = Math.max(start, blockOf(high - 1) * BLOCK_EVENTS);
      isMainRead = (await this.#add(low, high)) <= this.reading.markOf(MAIN_THREAD);
      high = low;
    }
    if (high === start || this.tail.replies === 0) return;
    const size = outlines.chunkEntries;
    const range = { from: [this.roomId, Math.floor(start / size)], before: [this.roomId, high / size], reverse: true };
    for await (const { key } of scanAll(this.views, threadedChunks, range)) {
      await turnBudget.spent();
      await this.#add(Math.max(start, key[1] * size), (key[1] + 1) * size);
    }
  }

  /** Takes out what has been read, and counts the blocks with these redacted events again. */
  async settle(end: number, redacted: readonly number[]): Promise<void> {
    const stale = new Set(redacted.map(blockOf).filter((block) => this.blocks.has(block)));
    for (const [block, runs] of this.blocks) {
      await this.reading.recall(this.views, this.roomId, runs.keys());
      const kept = [...runs].filter(([thread, { last }]) => last > this.reading.markOf(thread));
      if (kept.some(([thread, { first }]) => first <= this.reading.markOf(thread))) stale.add(block);
      if (kept.length === 0) this.blocks.delete(block);
      else if (kept.length < runs.size) this.blocks.set(block, new Map(kept));
    }
    for (const block of stale) {
      this.blocks.delete(block);
      await this.#add(block * BLOCK_EVENTS, Math.min(end, (block + 1) * BLOCK_EVENTS));
    }
  }

  /** Adds a range within one block. Returns the position of its first event. */
  async #add(start: number, end: number): Promise<number> {
    const entries = await outlines.slice(this.views, this.roomId, this.tail, start, end);
    const unread = this.reading.sift(entries);
    const found = unread.length > 0 ? await (await this.judge()).notifications(unread) : [];
    await this.reading.recall(
      this.views,
      this.roomId,
      found.map(({ thread }) => thread),
    );
    const runs = new Map(this.blocks.get(blockOf(start)));
    for (const { position, thread, highlight } of found) {
      if (position <= this.reading.markOf(thread)) continue;
      const { count = 0, highlights = 0, first = position, last = position } = runs.get(thread) ?? {};
      runs.set(thread, {
        count: count + 1,
        highlights: highlights + Number(highlight),
        first: Math.min(first, position),
        last: Math.max(last, position),
      });
    }
    if (runs.size > 0) this.blocks.set(blockOf(start), runs);
    return entries[0]?.[0] ?? 0;
  }
}
