import { LRUCache } from 'lru-cache';
import { compareCodePoints } from '../matrix/canonical-json.js';
import type { Column } from './column.js';
import { decodeKey, type Key } from './keys.js';
import { boundsOf, type Cell, type Range } from './reader.js';
import type { Rocks } from './rocks.js';

const ENTRY_OVERHEAD_BYTES = 96;

interface Slot {
  readonly value: unknown;
}

interface Load {
  readonly family: string;
  readonly key: string;
  readonly column: Column;
  readonly done: Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

interface Memory {
  readonly cache: LRUCache<string, Slot> | undefined;
  readonly loading: Map<string, Load>;
}

/** Runs a read on a RocksDB. */
type Source = <T>(read: (rocks: Rocks) => Promise<T>) => Promise<T>;

/** The cells that are in RocksDB: cached when hot, and otherwise read in one batch a tick. */
export class StoredCells {
  /** Columns that read as empty, although RocksDB has not been emptied of them yet. */
  readonly cleared = new Set<Column>();
  readonly #memory = new Map<Column, Memory>();
  #queued: Load[] = [];

  constructor(
    readonly source: Source,
    readonly onError: (error: unknown) => void = () => {},
  ) {}

  cached(column: Column, key: string): Slot | undefined {
    return this.#memoryOf(column).cache?.get(key);
  }

  load(column: Column, key: string): Promise<unknown> {
    if (this.cleared.has(column)) return Promise.resolve(undefined);
    const { loading } = this.#memoryOf(column);
    const running = loading.get(key);
    if (running) return running.done;
    let resolve: Load['resolve'] = () => {};
    let reject: Load['reject'] = () => {};
    const done = new Promise((yes, no) => {
      resolve = yes;
      reject = no;
    });
    const load = { family: column.name, key, column, done, resolve, reject };
    loading.set(key, load);
    if (this.#queued.push(load) === 1) setImmediate(() => this.#readQueued());
    return done;
  }

  async scan<K extends Key, V>(column: Column<K, V>, range: Range): Promise<Cell<K, V>[]> {
    const { limit = Number.POSITIVE_INFINITY, reverse = false } = range;
    const bounds = boundsOf(range);
    if (limit <= 0 || this.cleared.has(column) || compareCodePoints(bounds.lower, bounds.upper) >= 0) return [];
    try {
      const rows = await this.source((rocks) => rocks.scan(column.name, bounds, reverse, limit));
      return rows.map(([key, text]) => ({ key: decodeKey(key) as unknown as K, value: column.codec.decode(text) }));
    } catch (error) {
      this.onError(error);
      throw error;
    }
  }

  /** Notes what RocksDB now holds. A read that is still under way may be older, so it is not cached. */
  remember(column: Column, key: string, value: unknown, bytes: number, onlyIfCached = false): void {
    const { cache, loading } = this.#memoryOf(column);
    loading.delete(key);
    if (!onlyIfCached || cache?.has(key))
      cache?.set(key, { value }, { size: key.length + bytes + ENTRY_OVERHEAD_BYTES });
  }

  clear(column: Column): void {
    this.cleared.add(column);
    this.#memory.delete(column);
  }

  async #readQueued(): Promise<void> {
    const loads = this.#queued;
    this.#queued = [];
    try {
      const texts = await this.source((rocks) => rocks.getMany(loads));
      for (const [index, load] of loads.entries()) {
        const { column, key } = load;
        const text = texts[index];
        const value = text === undefined ? undefined : column.codec.decode(text);
        if (this.#memoryOf(column).loading.get(key) === load) this.remember(column, key, value, text?.length ?? 0);
        load.resolve(value);
      }
    } catch (error) {
      for (const { column, key, reject } of loads) {
        this.#memoryOf(column).loading.delete(key);
        reject(error);
      }
      this.onError(error);
    }
  }

  #memoryOf(column: Column): Memory {
    let memory = this.#memory.get(column);
    if (!memory) {
      const cache = column.cacheBytes > 0 ? new LRUCache<string, Slot>({ maxSize: column.cacheBytes }) : undefined;
      memory = { cache, loading: new Map() };
      this.#memory.set(column, memory);
    }
    return memory;
  }
}
