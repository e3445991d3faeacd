import { Changes } from './changes.js';
import type { Column } from './column.js';
import { type CellName, type Key, nameOf } from './keys.js';
import type { Cell, Range, Reader } from './reader.js';
import type { StoredCells } from './stored-cells.js';

/** Reads cells through layers of changes that are newer than RocksDB. */
export class LayeredReader implements Reader {
  protected pending = new Changes();
  protected flushing = new Changes();

  constructor(protected readonly cells: StoredCells) {}

  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined> {
    const name = nameOf(key);
    const known = this.known(column, name);
    return (known ? Promise.resolve(known.value) : this.cells.load(column, name)) as Promise<V | undefined>;
  }

  async getMany<K extends Key, V>(
    column: Column<K, V>,
    keys: readonly Readonly<NoInfer<K>>[],
  ): Promise<(V | undefined)[]> {
    let complete = true;
    const values = keys.map((key) => {
      const name = nameOf(key);
      const known = this.known(column, name);
      if (known) return known.value;
      complete = false;
      return this.cells.load(column, name);
    });
    return (complete ? values : await Promise.all(values)) as (V | undefined)[];
  }

  scan<K extends Key, V>(column: Column<K, V>, range: Range = {}): Promise<Cell<K, V>[]> {
    return this.pending.scanOver(column, range, (rest) =>
      this.flushing.scanOver(column, rest, (stored) => this.cells.scan(column, stored)),
    );
  }

  /** The cell, if it is in memory. */
  known(column: Column, key: CellName): { readonly value: unknown } | undefined {
    return this.pending.get(column, key) ?? this.flushing.get(column, key) ?? this.cells.cached(column, key);
  }
}
