// The only file that knows the RocksDB binding.
import RocksDB from 'rocksdb-native';
import { turnBudget } from '../support/turn-budget.js';
import type { Bounds } from './reader.js';

const FAMILY_OPTIONS = {
  // Decoded cells are cached above, and blocks by the operating system.
  blockCache: false,
  tableCacheIndexAndFilterBlocks: false,
  tableBlockSize: 4096,
  writeBufferSize: 16 * 1024 * 1024,
};
/** An open file keeps its index and filter in memory. */
const MAX_OPEN_FILES = 1024;
const MAX_ROWS_PER_READ = 1024;
const BINDING_DEFAULT_FAMILY = 'default';

/** A large write is prepared over several turns, and looks at the clock this often. */
export const CELLS_PER_LOOK = 64;

export interface Write {
  readonly family: string;
  readonly key: string;
  /** Undefined deletes. */
  readonly value: string | Buffer | undefined;
}

/** Column families of strings. */
export class Rocks {
  readonly #root: RocksDB;
  readonly #families: Map<string, RocksDB>;

  private constructor(root: RocksDB, names: Iterable<string>) {
    this.#root = root;
    this.#families = new Map([...names].map((name) => [name, root.columnFamily(name)]));
  }

  static async open(path: string, families: readonly string[], readOnly: boolean): Promise<Rocks> {
    const root = new RocksDB(path, {
      readOnly,
      maxBackgroundJobs: 2,
      maxFileOpeningThreads: 1,
      // With a limit, a file is opened when it is first read. A reader beside a running node must hold them all at once.
      maxOpenFiles: readOnly ? -1 : MAX_OPEN_FILES,
      skipStatsUpdateOnOpen: true,
      columnFamily: new RocksDB.ColumnFamily(BINDING_DEFAULT_FAMILY, FAMILY_OPTIONS),
      columnFamilies: families.map((name) => new RocksDB.ColumnFamily(name, FAMILY_OPTIONS)),
    });
    await root.ready();
    return new Rocks(root, families);
  }

  /** Close it when done. */
  snapshot(): Rocks {
    return new Rocks(this.#root.snapshot(), this.#families.keys());
  }

  async getMany(wanted: readonly { family: string; key: string }[]): Promise<(string | undefined)[]> {
    const batch = this.#root.read({ capacity: wanted.length });
    const values = wanted.map(({ family, key }) => this.#aim(batch, family).get(key));
    batch._db = this.#root;
    try {
      const [buffers] = await Promise.all([Promise.all(values), batch.flush()]);
      return buffers.map((buffer) => buffer?.toString());
    } finally {
      batch.destroy();
    }
  }

  async scan(family: string, { lower, upper }: Bounds, reverse: boolean, limit: number): Promise<[string, string][]> {
    // One more than the limit lets the binding see the end without another trip to its thread.
    const capacity = Math.min(limit + 1, MAX_ROWS_PER_READ);
    const rows: [string, string][] = [];
    for await (const row of this.#family(family).iterator({ gte: lower, lt: upper, reverse, limit, capacity })) {
      rows.push([row.key.toString(), row.value.toString()]);
    }
    return rows;
  }

  /** One atomic write. The `cleared` families are emptied first. */
  async write(writes: Iterable<Write>, cleared: readonly string[] = []): Promise<void> {
    const batch = this.#root.write({ capacity: CELLS_PER_LOOK });
    try {
      for (const family of cleared) this.#aim(batch, family).tryDeleteRange(Buffer.of(0), Buffer.of(0xff));
      let added = 0;
      for (const { family, key, value } of writes) {
        if (value === undefined) this.#aim(batch, family).tryDelete(key);
        else this.#aim(batch, family).tryPut(key, value);
        const turn = ++added % CELLS_PER_LOOK === 0 && turnBudget.spent();
        if (turn) await turn;
      }
      batch._db = this.#root;
      await batch.flush();
    } finally {
      batch._db = this.#root;
      batch.destroy();
    }
  }

  /** Moves memory tables to files, which lets RocksDB drop its write-ahead log. */
  async persist(families: Iterable<string>): Promise<void> {
    for (const family of families) await this.#family(family).flush();
  }

  /** Rewrites a family's files without the values that were deleted or replaced. */
  async compact(family: string): Promise<void> {
    const force = 2;
    await this.#family(family).compactRange(null, null, { bottommostLevelCompaction: force });
  }

  async close(): Promise<void> {
    for (const family of this.#families.values()) await family.close();
    await this.#root.close();
  }

  #family(name: string): RocksDB {
    const family = this.#families.get(name);
    if (!family) throw new Error(`The column ${name} was not declared when the store was opened`);
    return family;
  }

  // The native batch spans families, but its wrapper takes each operation's family from a private field.
  // That is why package.json pins the binding's version.
  #aim<B extends { _db: RocksDB }>(batch: B, family: string): B {
    batch._db = this.#family(family);
    return batch;
  }
}
