import { LRUCache } from 'lru-cache';
import type { Commit } from '../log/commit.js';
import { LogDamagedError } from '../log/errors.js';
import type { Log } from '../log/log.js';
import { Batch, type Decode } from './batch.js';

const RECENT_BYTES = 2 * 1024 * 1024;
const BATCH_OVERHEAD_BYTES = 1024;
const MAX_OPEN_READS = 8;

type Read = AsyncGenerator<Commit[], void>;

/** Hands out decoded batches by position. Readers at the same position share one read and one decoding. */
export class BatchLoader {
  readonly #recent = new LRUCache<number, Batch>({ maxSize: RECENT_BYTES });
  readonly #loading = new Map<number, Promise<Batch>>();
  /** Reads that stopped after a batch, by the position they would give next. */
  readonly #open = new Map<number, Read>();

  constructor(
    readonly log: Log,
    readonly decode: Decode,
  ) {}

  keep(batch: Batch, from = batch.firstPosition): void {
    this.#recent.set(from, batch, { size: Math.min(batch.bytes + BATCH_OVERHEAD_BYTES, RECENT_BYTES) });
  }

  /** Lets go of the batches that every reader has passed, before the collector takes them for long-lived. */
  dropThrough(position: number): void {
    for (const [from, { tip }] of [...this.#recent]) if (tip.position <= position) this.#recent.delete(from);
  }

  recent(from: number): Batch | undefined {
    return this.#recent.peek(from);
  }

  /** The batch that holds `from`, which must be in the log. It may begin earlier. */
  load(from: number): Promise<Batch> {
    const batch = this.recent(from);
    if (batch) return Promise.resolve(batch);
    let loading = this.#loading.get(from);
    if (!loading) {
      loading = this.#read(from).finally(() => this.#loading.delete(from));
      this.#loading.set(from, loading);
    }
    return loading;
  }

  /** What was read before an erasure may hold the text that it removed. */
  forget(): Promise<void> {
    this.#recent.clear();
    return this.closeReads();
  }

  /** Lets go of the files or connections that catching up has opened. */
  async closeReads(): Promise<void> {
    const reads = [...this.#open.values()];
    this.#open.clear();
    await Promise.allSettled(reads.map((read) => read.return()));
  }

  async #read(from: number): Promise<Batch> {
    let read = this.#open.get(from);
    this.#open.delete(from);
    let commits = (await read?.next())?.value;
    if (!read || !commits) {
      read = this.log.read(from);
      commits = (await read.next()).value;
    }
    if (!commits) throw new LogDamagedError(from, 'the log ends before a position that it had');
    try {
      const batch = new Batch(commits, this.decode);
      this.keep(batch, from);
      const next = batch.tip.position + 1;
      if (this.#open.has(next) || this.#open.size >= MAX_OPEN_READS) await this.closeReads();
      this.#open.set(next, read);
      return batch;
    } catch (error) {
      await read.return();
      throw error;
    }
  }
}
