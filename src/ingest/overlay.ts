import type { Projections } from '../projections/projections.js';
import type { Projector } from '../projections/projector.js';
import type { Column } from '../store/column.js';
import { type CellName, type Key, nameOf } from '../store/keys.js';
import type { Cell, Range, Reader } from '../store/reader.js';

interface Entry {
  readonly cells: Map<CellName, Entry>;
  readonly key: CellName;
  readonly value: unknown;
  readonly position: number;
}

/**
 * The views plus the cells that are decided but not yet projected, so that a decision never waits for the one before
 * it to be written or folded. Scans see the views alone.
 */
export class Overlay implements Reader {
  /** The views that the overlay stands in for have come this far. */
  floor: number;
  readonly #below: Reader;
  readonly #projectors: readonly Projector[];
  readonly #columns = new Map<Column, Map<CellName, Entry>>();
  readonly #entries: Entry[] = [];

  constructor(views: Projections, columns: readonly Column[]) {
    this.floor = views.position;
    this.#below = views.asOf(() => this.floor);
    this.#projectors = [...new Set(columns.map((column) => views.projectorOf.get(column) as Projector))];
    for (const column of columns) this.#columns.set(column, new Map());
  }

  get size(): number {
    return this.#entries.length;
  }

  /** Holds a cell until the record at `position` is projected. */
  hold<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>, value: NoInfer<V>, position: number): void {
    const cells = this.#columns.get(column) as Map<CellName, Entry>;
    const entry = { cells, key: nameOf(key), value, position };
    cells.set(entry.key, entry);
    this.#entries.push(entry);
  }

  /** Lets go of what the views now hold. */
  prune(): void {
    let floor = Number.POSITIVE_INFINITY;
    for (const { position } of this.#projectors) floor = Math.min(floor, position);
    if (floor <= this.floor) return;
    this.floor = floor;
    const kept = this.#entries.findIndex(({ position }) => position > floor);
    for (const entry of this.#entries.splice(0, kept < 0 ? this.#entries.length : kept)) {
      if (entry.cells.get(entry.key) === entry) entry.cells.delete(entry.key);
    }
  }

  /** The cell, if the views may not have it yet. */
  held<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): V | undefined {
    return this.#columns.get(column)?.get(nameOf(key))?.value as V | undefined;
  }

  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined> {
    const held = this.held(column, key);
    return held === undefined ? this.#below.get(column, key) : Promise.resolve(held);
  }

  getMany<K extends Key, V>(column: Column<K, V>, keys: readonly Readonly<NoInfer<K>>[]): Promise<(V | undefined)[]> {
    return Promise.all(keys.map((key) => this.get(column, key)));
  }

  scan<K extends Key, V>(column: Column<K, V>, range?: Range): Promise<Cell<K, V>[]> {
    return this.#below.scan(column, range);
  }
}
