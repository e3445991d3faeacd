import { compareCodePoints } from '../matrix/canonical-json.js';
import type { Column } from './column.js';
import { type CellName, decodeKey, encodeKey, encodeName, type Key } from './keys.js';
import { boundsOf, type Cell, type Range } from './reader.js';

export interface Change {
  /** Undefined for a deletion. */
  readonly value: unknown;
  /** The layers below have no such key, so deleting it again needs no tombstone. */
  readonly isNew: boolean;
}

/** Writes that lie over the store and have not reached it. */
export class Changes {
  readonly byColumn = new Map<Column, Map<CellName, Change>>();

  get size(): number {
    let size = 0;
    for (const changes of this.byColumn.values()) size += changes.size;
    return size;
  }

  get(column: Column, key: CellName): Change | undefined {
    return this.byColumn.get(column)?.get(key);
  }

  set(column: Column, key: CellName, change: Change): void {
    let changes = this.byColumn.get(column);
    if (!changes) {
      changes = new Map();
      this.byColumn.set(column, changes);
    }
    const earlier = changes.get(key);
    if (earlier?.isNew && change.value === undefined) changes.delete(key);
    else if (earlier && earlier.isNew !== change.isNew) changes.set(key, { value: change.value, isNew: earlier.isNew });
    else changes.set(key, change);
  }

  /** `newer` must not be changed afterwards. */
  absorb(newer: Changes): void {
    for (const [column, changes] of newer.byColumn) {
      // Thousands of cells can come at once, and mostly for a column that has none waiting.
      if (!this.byColumn.has(column)) {
        this.byColumn.set(column, changes);
        continue;
      }
      changes.forEach((change, name) => {
        this.set(column, name, change);
      });
    }
  }

  /** A scan of what lies below, corrected by these changes as they are at the moment of the call. */
  async scanOver<K extends Key, V>(
    column: Column<K, V>,
    range: Range,
    below: (range: Range) => Promise<Cell<K, V>[]>,
  ): Promise<Cell<K, V>[]> {
    const changes = this.byColumn.get(column);
    if (!changes) return below(range);
    const { lower, upper } = boundsOf(range);
    const merged = new Map<string, unknown>();
    let deletions = 0;
    for (const [name, { value }] of changes) {
      const key = encodeName(name);
      if (compareCodePoints(key, lower) < 0 || compareCodePoints(key, upper) >= 0) continue;
      merged.set(key, value);
      if (value === undefined) deletions++;
    }
    if (merged.size === 0) return below(range);

    const { limit = Number.POSITIVE_INFINITY, reverse } = range;
    for (const { key, value } of await below({ ...range, limit: limit + deletions })) {
      const encoded = encodeKey(key);
      if (!merged.has(encoded)) merged.set(encoded, value);
    }
    return [...merged]
      .filter(([, value]) => value !== undefined)
      .sort(([a], [b]) => (reverse ? compareCodePoints(b, a) : compareCodePoints(a, b)))
      .slice(0, limit)
      .map(([key, value]) => ({ key: decodeKey(key) as unknown as K, value: value as V }));
  }
}
