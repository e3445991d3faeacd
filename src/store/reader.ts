import { compareCodePoints } from '../matrix/canonical-json.js';
import type { Column } from './column.js';
import { AFTER_ALL_PARTS, encodeKey, encodeStart, type Key } from './keys.js';

/** Bounds are whole keys or their first parts, and a shorter one stands for every key that starts with it. */
export interface Range {
  readonly prefix?: Key | undefined;
  /** The part after `prefix` is a string that starts with this. */
  readonly startsWith?: string | undefined;
  readonly from?: Key | undefined;
  readonly after?: Key | undefined;
  readonly through?: Key | undefined;
  readonly before?: Key | undefined;
  readonly reverse?: boolean | undefined;
  readonly limit?: number | undefined;
}

export interface Cell<K extends Key, V> {
  readonly key: K;
  readonly value: V;
}

/** A get of a hot cell costs no I/O, and gets in one tick share a read. A scan always goes to RocksDB. */
export interface Reader {
  get<K extends Key, V>(column: Column<K, V>, key: Readonly<NoInfer<K>>): Promise<V | undefined>;
  getMany<K extends Key, V>(column: Column<K, V>, keys: readonly Readonly<NoInfer<K>>[]): Promise<(V | undefined)[]>;
  scan<K extends Key, V>(column: Column<K, V>, range?: Range): Promise<Cell<K, V>[]>;
}

/** Encoded bounds: `lower` is inclusive and `upper` is not. */
export interface Bounds {
  readonly lower: string;
  readonly upper: string;
}

export function boundsOf({ prefix = [], startsWith, from, after, through, before }: Range): Bounds {
  const start = encodeKey(prefix) + (startsWith === undefined ? '' : encodeStart(startsWith));
  const lowers = [start, from && encodeKey(from), after && encodeKey(after) + AFTER_ALL_PARTS];
  const uppers = [
    start + (startsWith === undefined ? AFTER_ALL_PARTS : '\u{10ffff}\u{10ffff}'),
    through && encodeKey(through) + AFTER_ALL_PARTS,
    before && encodeKey(before),
  ];
  const sorted = (bounds: (string | undefined)[]): string[] =>
    bounds.filter((bound) => bound !== undefined).sort(compareCodePoints);
  return { lower: sorted(lowers).at(-1) as string, upper: sorted(uppers)[0] as string };
}

/** Every cell of a range, a page at a time. The pages are not one snapshot unless the reader is. */
export async function* scanAll<K extends Key, V>(
  reader: Reader,
  column: Column<K, V>,
  range: Range = {},
  pageSize = 500,
): AsyncGenerator<Cell<K, V>, void> {
  for (let rest = range; ; ) {
    const cells = await reader.scan(column, { ...rest, limit: pageSize });
    yield* cells;
    const last = cells[pageSize - 1];
    if (!last) return;
    rest = range.reverse ? { ...range, before: last.key } : { ...range, after: last.key };
  }
}
