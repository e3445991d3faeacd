import { LRUCache } from 'lru-cache';
import { compareCodePoints } from '../matrix/canonical-json.js';
import { type Deferred, deferred } from '../support/deferred.js';
import type { Column } from './column.js';
import { type CellName, decodeKey, encodeName, type Key } from './keys.js';
import { boundsOf, type Cell, type Range } from './reader.js';
import type { Rocks } from './rocks.js';

const ENTRY_OVERHEAD_BYTES = 96;

interface Slot {
  readonly value: unknown;
}

interface Load {
  readonly family: string;
  readonly key: string;
  readonly name: CellName;
  readonly column: Column;
  readonly result: Deferred<unknown>;
}

interface Memory {
  readonly cache: LRUCache<CellName, Slot> | undefined;
  readonly loading: Map<CellName, Load>;
}

/** A part cut from a request's text keeps all of that text alive. */
const detached = (name: CellName): CellName => JSON.parse(JSON.stringify(name));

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

  cached(column: Column, key: CellName): Slot | undefined {
    return this.#memoryOf(column).cache?.get(key);
  }

  load(column: Column, name: CellName): Promise<unknown> {
    if (this.cleared.has(column)) return Promise.resolve(undefined);
    const { loading } = this.#memoryOf(column);
    const running = loading.get(name);
    if (running) return running.result.promise;
    const load = { family: column.name, key: encodeName(name), name, column, result: deferred<unknown>() };
    loading.set(name, load);
    if (this.#queued.push(load) === 1) setImmediate(() => this.#readQueued());
    return load.result.promise;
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
  remember(column: Column, name: CellName, slot: Slot, bytes: number, onlyIfCached = false): void {
    const { cache, loading } = this.#memoryOf(column);
    if (loading.size > 0) loading.delete(name);
    if (!onlyIfCached || cache?.has(name)) cache?.set(name, slot, { size: bytes + ENTRY_OVERHEAD_BYTES });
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
        const { column, key, name } = load;
        const text = texts[index];
        const value = text === undefined ? undefined : column.codec.decode(text);
        if (this.#memoryOf(column).loading.get(name) === load)
          this.remember(column, detached(name), { value }, key.length + (text?.length ?? 0));
        load.result.resolve(value);
      }
    } catch (error) {
      for (const { column, name, result } of loads) {
        this.#memoryOf(column).loading.delete(name);
        result.reject(error);
      }
      this.onError(error);
    }
  }

  #memoryOf(column: Column): Memory {
    let memory = this.#memory.get(column);
    if (!memory) {
      const cache = column.cacheBytes > 0 ? new LRUCache<CellName, Slot>({ maxSize: column.cacheBytes }) : undefined;
      memory = { cache, loading: new Map() };
      this.#memory.set(column, memory);
    }
    return memory;
  }
}
