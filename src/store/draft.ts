import { Changes } from './changes.js';
import type { Column } from './column.js';
import { encodeKey, type Key } from './keys.js';
import type { Cell, Range, Reader } from './reader.js';

/** Writes that see themselves, and that reach the store together or not at all. */
export class Draft implements Reader {
  readonly changes = new Changes();

  /** `owned` are the only columns that the draft may touch. */
  constructor(
    readonly below: Reader,
    readonly owned: ReadonlySet<Column>,
  ) {}

  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined> {
    const change = this.changes.get(this.#own(column), encodeKey(key));
    return change ? Promise.resolve(change.value as V | undefined) : this.below.get(column, key);
  }

  getMany<K extends Key, V>(column: Column<K, V>, keys: readonly Readonly<NoInfer<K>>[]): Promise<(V | undefined)[]> {
    return Promise.all(keys.map((key) => this.get(column, key)));
  }

  scan<K extends Key, V>(column: Column<K, V>, range: Range = {}): Promise<Cell<K, V>[]> {
    this.#own(column);
    return this.changes.scanOver(column, range, (rest) => this.below.scan(column, rest));
  }

  put<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>, value: NoInfer<V>): void {
    this.changes.set(this.#own(column), encodeKey(key), { value, isNew: false });
  }

  /** A put of a key that is known not to exist. If it is deleted soon after, RocksDB never hears of it. */
  insert<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>, value: NoInfer<V>): void {
    this.changes.set(this.#own(column), encodeKey(key), { value, isNew: true });
  }

  delete<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): void {
    this.changes.set(this.#own(column), encodeKey(key), { value: undefined, isNew: false });
  }

  async deleteRange<K extends Key, V>(column: Column<K, V>, range: Range): Promise<void> {
    for (const { key } of await this.scan(column, range)) this.delete(column, key);
  }

  #own(column: Column): Column {
    if (!this.owned.has(column)) throw new Error(`The column ${column.name} belongs to another view`);
    return column;
  }
}
