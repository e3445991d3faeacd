import { readdirSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { unavailable } from '../matrix/errors.js';
import { errorCode, messageOf } from '../support/operator-error.js';
import { Rocks } from './rocks.js';

const REOPEN_EVERY_MS = 5000;
const MIN_FREE_BYTES = 1024 * 1024;
const ROCKSDB_FILE = /^(CURRENT|IDENTITY|LOCK|LOG|MANIFEST-|OPTIONS-|\d+\.)/;

// The binding gives a failure no usable code, and wraps that of a batch.
const causeOf = (error: unknown): unknown =>
  error instanceof AggregateError ? error.errors.find(Boolean) : ((error as Error).cause ?? error);
const saysDamaged = (error: unknown): boolean =>
  /checksum mismatch|corrupt|bad (table|block|entry)|truncated block/i.test(messageOf(causeOf(error)));
const saysFull = (error: unknown): boolean => /no space left|quota exceeded/i.test(messageOf(causeOf(error)));

export class StoreClosedError extends Error {}

const beingRebuilt = (): Error => unavailable('The views are damaged, and are being rebuilt. Try again');

/**
 * A folder's RocksDB through its failures. After one failed write RocksDB refuses all others, so it is opened again
 * when there is room. One that is damaged is replaced by an empty one, once its owner has said `discard`.
 */
export class Database {
  #rocks: Rocks | undefined;
  #state: 'sound' | 'refusing writes' | 'damaged' | 'discarded' = 'sound';
  #reopening: Promise<unknown> | undefined;
  #nextReopenMs = 0;
  readonly #busy = new Set<Promise<unknown>>();

  private constructor(
    readonly folder: string,
    readonly families: readonly string[],
    readonly onDamage: (cause: unknown) => void,
  ) {}

  /** On a full disk it opens for reading, and takes writes later. */
  static async open(
    folder: string,
    families: readonly string[],
    readOnly: boolean,
    onDamage: (cause: unknown) => void = () => {},
  ): Promise<Database> {
    const database = new Database(folder, families, onDamage);
    database.#rocks = await Rocks.open(folder, families, readOnly).catch((error: unknown) => {
      if (!saysFull(error)) throw error;
      database.#state = 'refusing writes';
      return Rocks.open(folder, families, true);
    });
    return database;
  }

  get isDamaged(): boolean {
    return this.#state === 'damaged';
  }

  /** A table that cannot be read is as good as damaged, whatever the reason. */
  read<T>(work: (rocks: Rocks) => Promise<T>): Promise<T> {
    return this.#use(work, (error) => errorCode(causeOf(error)) === 'EIO');
  }

  /** For flushes of memory tables and compactions. */
  maintain(work: (rocks: Rocks) => Promise<void>): Promise<void> {
    return this.#use(work, saysDamaged);
  }

  /** One at a time. Damage that a background compaction has met shows here, as the reason for refusing the write. */
  async write(work: (rocks: Rocks) => Promise<void>): Promise<void> {
    if (this.#state === 'discarded' || (this.#state === 'refusing writes' && this.#mayReopen())) {
      const reopening = this.#reopen().finally(() => {
        this.#reopening = undefined;
      });
      this.#reopening = reopening.catch(() => {});
      await reopening;
    }
    try {
      await this.#use(work, saysDamaged);
    } catch (error) {
      if (this.#state === 'sound') this.#state = 'refusing writes';
      throw error;
    }
  }

  /** The next write starts from no files. */
  discard(): void {
    this.#state = 'discarded';
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#busy);
    const rocks = this.#rocks;
    this.#rocks = undefined;
    await rocks?.close().catch((error: unknown) => {
      // RocksDB repeats the failure that it stopped for.
      if (this.#state === 'sound') throw error;
    });
  }

  #use<T>(work: (rocks: Rocks) => Promise<T>, isDamage: (error: unknown) => boolean): Promise<T> {
    if (this.#state === 'damaged' || this.#state === 'discarded') return Promise.reject(beingRebuilt());
    if (this.#reopening) return this.#reopening.then(() => this.#use(work, isDamage));
    if (!this.#rocks) return Promise.reject(new StoreClosedError('The store is closed'));
    const done: Promise<T> = work(this.#rocks).then(
      (result) => {
        this.#busy.delete(done);
        return result;
      },
      (error: unknown) => {
        this.#busy.delete(done);
        throw isDamage(error) ? this.#damaged(error) : error;
      },
    );
    this.#busy.add(done);
    return done;
  }

  #damaged(cause: unknown): Error {
    if (this.#state === 'sound' || this.#state === 'refusing writes') {
      this.#state = 'damaged';
      this.onDamage(cause);
    }
    return beingRebuilt();
  }

  #mayReopen(): boolean {
    const { bavail, bsize } = statfsSync(this.folder);
    return performance.now() >= this.#nextReopenMs && bavail * bsize >= MIN_FREE_BYTES;
  }

  async #reopen(): Promise<void> {
    const { folder, families } = this;
    const isDiscarded = this.#state === 'discarded';
    await this.close();
    if (isDiscarded) {
      // CURRENT goes first, so that what a crash leaves here cannot be taken for a database.
      const files = ['CURRENT', ...readdirSync(folder).filter((file) => ROCKSDB_FILE.test(file))];
      for (const file of files) rmSync(join(folder, file), { force: true });
    }
    try {
      this.#rocks = await Rocks.open(folder, families, false);
      if (this.#state !== 'damaged') this.#state = 'sound';
    } catch (error) {
      if (isDiscarded) throw error;
      this.#nextReopenMs = performance.now() + REOPEN_EVERY_MS;
      if (saysDamaged(error)) throw this.#damaged(error);
      this.#rocks = await Rocks.open(folder, families, true).catch((cause) => Promise.reject(this.#damaged(cause)));
      throw error;
    }
  }
}
