import type { Projections } from '../projections/projections.js';
import type { Projector } from '../projections/projector.js';
import type { Column } from '../store/column.js';
import { type CellName, type Key, nameOf } from '../store/keys.js';
import type { Cell, Range, Reader } from '../store/reader.js';

/** Cells that are let go of together. A long-lived map would carry what passes through it into V8's old heap. */
class Layer {
  readonly columns = new Map<Column, Map<CellName, unknown>>();
  size = 0;
  /** Of the last record that it has cells of. */
  position = 0;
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
  #newer = new Layer();
  #older = new Layer();

  constructor(views: Projections, columns: readonly Column[]) {
    this.floor = views.position;
    this.#below = views.asOf(() => this.floor);
    this.#projectors = [...new Set(columns.map((column) => views.projectorOf.get(column) as Projector))];
  }

  get size(): number {
    return this.#newer.size + this.#older.size;
  }

  /** Holds a cell until the record at `position` is projected. */
  hold<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>, value: NoInfer<V>, position: number): void {
    const layer = this.#newer;
    const cells = layer.columns.get(column);
    const before = cells?.size ?? 0;
    if (cells) cells.set(nameOf(key), value);
    else layer.columns.set(column, new Map([[nameOf(key), value]]));
    layer.size += (cells?.size ?? 1) - before;
    layer.position = position;
  }

  /** Lets go of the layers that the views now hold whole. */
  prune(): void {
    let floor = Number.POSITIVE_INFINITY;
    for (const { position } of this.#projectors) floor = Math.min(floor, position);
    if (floor <= this.floor) return;
    this.floor = floor;
    if (this.#older.position > floor) return;
    this.#older = this.#newer.position > floor ? this.#newer : new Layer();
    this.#newer = new Layer();
  }

  /** The cell, if the views may not have it yet. */
  held<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): V | undefined {
    const name = nameOf(key);
    return (this.#newer.columns.get(column)?.get(name) ?? this.#older.columns.get(column)?.get(name)) as V | undefined;
  }

  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined> {
    const held = this.held(column, key);
    return held === undefined ? this.#below.get(column, key) : Promise.resolve(held);
  }

  async getMany<K extends Key, V>(
    column: Column<K, V>,
    keys: readonly Readonly<NoInfer<K>>[],
  ): Promise<(V | undefined)[]> {
    const held = keys.map((key) => this.held(column, key));
    const others = keys.filter((_, index) => held[index] === undefined);
    if (others.length === 0) return held;
    const stored = await this.#below.getMany(column, others);
    let next = 0;
    return held.map((value) => value ?? stored[next++]);
  }

  scan<K extends Key, V>(column: Column<K, V>, range?: Range): Promise<Cell<K, V>[]> {
    return this.#below.scan(column, range);
  }
}
