import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../support/durable-files.js';
import { turnBudget } from '../support/turn-budget.js';
import { Changes } from './changes.js';
import type { Column } from './column.js';
import { Database, StoreClosedError } from './database.js';
import { encodeName } from './keys.js';
import { LayeredReader } from './layered-reader.js';
import { PackedCell, pack } from './packed-cell.js';
import type { Reader } from './reader.js';
import { CELLS_PER_LOOK, type Write } from './rocks.js';
import { StoredCells } from './stored-cells.js';

// The longer cells wait, the more often a hot one is replaced before it is ever encoded.
const FLUSH_DELAY_MS = 500;
const FLUSH_AT_CELLS = 7000;
/** Batches grow this large only while no reader asks for them. */
const PACK_FROM_CELLS = 64;
/** So many new cells of one column would only push the hot ones out of its cache. */
const FLOOD_CELLS = 500;
const RETRY_DELAY_MS = 1000;
// Bounds RocksDB's memory tables and write-ahead log, which the binding can only limit family by family.
const PERSIST_EVERY_BYTES = 16 * 1024 * 1024;
const PERSIST_AT_CLOSE_BYTES = 256 * 1024;

interface StoreOptions {
  readonly readOnly?: boolean;
  /** Called before each flush, to add cells that must be written with the others. */
  beforeFlush?(changes: Changes): void;
  /** Hears of failed reads, and of failed writes, which are tried again. */
  onError?(error: unknown): void;
  /** Hears once that the files are damaged. Whatever needs them is refused from then on, until `discard`. */
  onDamage?(cause: unknown): void;
}

/**
 * Columns on RocksDB. Applied changes are visible at once and written behind, many to one atomic batch. Nothing here
 * needs to be durable, because whatever a crash loses is folded again from the log.
 */
export class Store extends LayeredReader {
  /** Set while old records are folded, whose cells nobody is about to read. New keys then stay out of the cache. */
  inBulk = false;
  readonly #database: Database;
  readonly #options: StoreOptions;
  readonly #unpersisted = new Set<string>();
  #unpersistedBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #persisting: Promise<unknown> = Promise.resolve();
  /** Set from when many cells are waiting until a write succeeds, so that a failing one keeps its delay. */
  #hurried = false;
  #closed = false;

  private constructor(
    database: Database,
    readonly columns: readonly Column[],
    options: StoreOptions,
  ) {
    // Work that a shutdown has cut short may still read once more. That fails the read, and is no fault of the store.
    const onError = (error: unknown): void =>
      error instanceof StoreClosedError ? undefined : options.onError?.(error);
    super(new StoredCells((read) => database.read(read), onError));
    this.#database = database;
    this.#options = options;
  }

  static async open(folder: string, columns: readonly Column[], options: StoreOptions = {}): Promise<Store> {
    // RocksDB opens only with every family it has ever had, including those of views that are gone.
    const catalogue = join(folder, 'columns.json');
    const earlier = readCatalogue(catalogue);
    const families = [...new Set([...earlier, ...columns.map(({ name }) => name)])];
    if (!options.readOnly && families.length > earlier.length) {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      await replaceFile(catalogue, JSON.stringify(families));
    }
    const { readOnly = false, onDamage } = options;
    return new Store(await Database.open(folder, readOnly ? earlier : families, readOnly, onDamage), columns, options);
  }

  get isDamaged(): boolean {
    return this.#database.isDamaged;
  }

  get unflushedCells(): number {
    return this.pending.size + this.flushing.size;
  }

  apply(changes: Changes): void {
    for (const [{ packs, codec }, cells] of changes.byColumn)
      if (packs && cells.size >= PACK_FROM_CELLS) pack(cells, codec);
    this.pending.absorb(changes);
    if (this.#timer && !this.#hurried && this.pending.size >= FLUSH_AT_CELLS) {
      this.#hurried = true;
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    this.flushSoon(this.#hurried ? 0 : FLUSH_DELAY_MS);
  }

  flushSoon(delayMs = FLUSH_DELAY_MS): void {
    if (this.#timer || this.#closed) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.flush().catch(() => this.flushSoon(RETRY_DELAY_MS));
    }, delayMs).unref();
  }

  flush(): Promise<void> {
    return this.#inTurn(() => this.#write());
  }

  /** Empties columns, atomically with the next flush. Nothing may be applied to them meanwhile. */
  clear(columns: readonly Column[]): Promise<void> {
    return this.#inTurn(() => this.#clear(columns));
  }

  /** Empties every column, and replaces the files. Nothing may be applied meanwhile. */
  discard(): Promise<void> {
    return this.#inTurn(() => {
      this.#database.discard();
      return this.#clear(this.columns);
    });
  }

  /** Runs reads against the store as it is now, whatever is applied meanwhile. */
  async withSnapshot<T>(read: (snapshot: Reader) => Promise<T>): Promise<T> {
    const { reading } = await this.#inTurn(async () => {
      if (!this.#options.readOnly) await this.#write();
      const reading = this.#database.read(async (rocks) => {
        const snapshot = rocks.snapshot();
        try {
          return await read(new LayeredReader(new StoredCells((work) => work(snapshot))));
        } finally {
          await snapshot.close();
        }
      });
      // Wrapped, so that the turn ends before the reads do.
      return { reading };
    });
    return reading;
  }

  /** Leaves no deleted or replaced value in any file. */
  async scrub(): Promise<void> {
    await this.flush();
    await this.#database.maintain((rocks) => rocks.persist(this.columns.map(({ name }) => name)));
    for (const { name } of this.columns) await this.#database.maintain((rocks) => rocks.compact(name));
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    // A flush that fails has been reported, and costs only time at the next start.
    if (!this.#options.readOnly) await this.flush().catch(() => {});
    // The next start would otherwise read the write-ahead log into memory that the allocator then keeps.
    if (this.#unpersistedBytes >= PERSIST_AT_CLOSE_BYTES) this.#persist();
    await this.#persisting;
    await this.#database.close();
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#lastWrite.then(work);
    this.#lastWrite = done.catch(() => {});
    return done;
  }

  async #clear(columns: readonly Column[]): Promise<void> {
    for (const column of columns) {
      this.pending.byColumn.delete(column);
      this.cells.clear(column);
    }
    await this.#write().catch(() => this.flushSoon(RETRY_DELAY_MS));
  }

  async #write(): Promise<void> {
    const cleared = [...this.cells.cleared].map(({ name }) => name);
    this.#options.beforeFlush?.(this.pending);
    if (this.pending.byColumn.size === 0 && cleared.length === 0) return;
    this.flushing = this.pending;
    this.pending = new Changes();
    try {
      const sizes: number[] = [];
      await this.#database.write((rocks) => rocks.write(encoded(this.flushing, sizes), cleared));
      this.cells.cleared.clear();
      this.#hurried = false;
      for (const family of cleared) this.#unpersisted.add(family);
      await this.#noteWritten(sizes);
    } catch (error) {
      doubtNewness(this.flushing);
      this.flushing.absorb(this.pending);
      this.pending = this.flushing;
      this.#options.onError?.(error);
      throw error;
    } finally {
      this.flushing = new Changes();
    }
  }

  async #noteWritten(sizes: readonly number[]): Promise<void> {
    let noted = 0;
    for (const [column, cells] of this.flushing.byColumn) {
      if (cells.size > 0) this.#unpersisted.add(column.name);
      const isFlood = this.inBulk || (cells.size >= FLOOD_CELLS && !column.packs);
      for (const [name, change] of cells) {
        const bytes = sizes[noted++] as number;
        this.cells.remember(column, name, change, bytes, isFlood);
        this.#unpersistedBytes += bytes;
        const turn = noted % CELLS_PER_LOOK === 0 && turnBudget.spent();
        if (turn) await turn;
      }
    }
    if (this.#unpersistedBytes >= PERSIST_EVERY_BYTES) this.#persist();
  }

  #persist(): void {
    const families = [...this.#unpersisted];
    this.#unpersisted.clear();
    this.#unpersistedBytes = 0;
    this.#persisting = this.#persisting
      .then(() => this.#database.maintain((rocks) => rocks.persist(families)))
      .catch((error: unknown) => this.#options.onError?.(error));
  }
}

/** Each text is made as it is taken, so that it dies young. Its length is added to `sizes`. */
function* encoded({ byColumn }: Changes, sizes: number[]): Generator<Write, void> {
  for (const [{ name: family, codec }, cells] of byColumn) {
    for (const [name, change] of cells) {
      const key = encodeName(name);
      const value =
        change instanceof PackedCell
          ? change.encoded
          : change.value === undefined
            ? undefined
            : codec.encode(change.value);
      sizes.push(key.length + (value?.length ?? 0));
      yield { family, key, value };
    }
  }
}

/** A write that failed may yet have reached the files, so deleting one of its keys needs a tombstone. */
function doubtNewness({ byColumn }: Changes): void {
  for (const changes of byColumn.values()) {
    for (const [key, change] of changes) if (change.isNew) changes.set(key, { value: change.value, isNew: false });
  }
}

function readCatalogue(path: string): string[] {
  try {
    return JSON.parse(readFileSync(path, 'utf8'));
  } catch {
    return [];
  }
}
