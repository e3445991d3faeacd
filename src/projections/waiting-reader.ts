import type { Column } from '../store/column.js';
import type { Key } from '../store/keys.js';
import type { Cell, Range, Reader } from '../store/reader.js';
import type { Store } from '../store/store.js';
import type { Projector } from './projector.js';

const READ_TIMEOUT_MS = 10_000;

/** Reads columns once their view has come as far as `positionFor` asks. */
export class WaitingReader implements Reader {
  constructor(
    readonly store: Store,
    readonly projectorOf: ReadonlyMap<Column, Projector>,
    readonly positionFor: (projector: Projector) => number,
  ) {}

  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined> {
    return this.#wait(column)?.then(() => this.store.get(column, key)) ?? this.store.get(column, key);
  }

  getMany<K extends Key, V>(column: Column<K, V>, keys: readonly Readonly<NoInfer<K>>[]): Promise<(V | undefined)[]> {
    return this.#wait(column)?.then(() => this.store.getMany(column, keys)) ?? this.store.getMany(column, keys);
  }

  scan<K extends Key, V>(column: Column<K, V>, range?: Range): Promise<Cell<K, V>[]> {
    return this.#wait(column)?.then(() => this.store.scan(column, range)) ?? this.store.scan(column, range);
  }

  #wait(column: Column): Promise<void> | undefined {
    const projector = this.projectorOf.get(column);
    if (!projector) throw new Error(`No view of this process has the column ${column.name}`);
    return projector.reach(this.positionFor(projector), READ_TIMEOUT_MS);
  }
}
