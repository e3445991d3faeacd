import { Changes } from './changes.js';
import type { Column } from './column.js';
import { type Key, nameOf } from './keys.js';
import type { LayeredReader } from './layered-reader.js';
import type { Cell, Range, Reader } from './reader.js';

/** Writes that see themselves, and that reach the store together or not at all. */
export class Draft implements Reader {
  readonly changes = new Changes();

  /** `owned` are the only columns that the draft may touch. */
  constructor(
    readonly below: LayeredReader,
    readonly owned: ReadonlySet<Column>,
  ) {}

  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined> {
    const change = this.changes.get(this.#own(column), nameOf(key));
    return change ? Promise.resolve(change.value as V | undefined) : this.below.get(column, key);
  }

  /** As `get`, but `use` runs at once if the cell is in memory. There is a promise only when something has to wait. */
  withCell<K extends Key, V>(
    column: Column<K, V>,
    key: Readonly<NoInfer<K>>,
    use: (value: V | undefined) => Promise<void> | void,
  ): Promise<void> | void {
    const name = nameOf(key);
    const known = this.changes.get(this.#own(column), name) ?? this.below.known(column, name);
    return known ? use(known.value as V | undefined) : this.below.get(column, key).then(use);
  }

  getMany<K extends Key, V>(column: Column<K, V>, keys: readonly Readonly<NoInfer<K>>[]): Promise<(V | undefined)[]> {
    return Promise.all(keys.map((key) => this.get(column, key)));
  }

  scan<K extends Key, V>(column: Column<K, V>, range: Range = {}): Promise<Cell<K, V>[]> {
    this.#own(column);
    return this.changes.scanOver(column, range, (rest) => this.below.scan(column, rest));
  }

  put<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>, value: NoInfer<V>): void {
    this.changes.set(this.#own(column), nameOf(key), { value, isNew: false });
  }

  /** A put of a key that is known not to exist. If it is deleted soon after, RocksDB never hears of it. */
  insert<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>, value: NoInfer<V>): void {
    this.changes.set(this.#own(column), nameOf(key), { value, isNew: true });
  }

  delete<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): void {
    this.changes.set(this.#own(column), nameOf(key), { value: undefined, isNew: false });
  }

  async deleteRange<K extends Key, V>(column: Column<K, V>, range: Range): Promise<void> {
    for (const { key } of await this.scan(column, range)) this.delete(column, key);
  }

  #own(column: Column): Column {
    if (!this.owned.has(column)) throw new Error(`The column ${column.name} belongs to another view`);
    return column;
  }
}
