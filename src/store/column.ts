import { canonicalJson } from '../matrix/canonical-json.js';
import { stringifyIfPlain } from '../matrix/json.js';
import { parseJson } from '../matrix/parse-json.js';
import type { Key } from './keys.js';

export interface CellCodec<V> {
  encode(value: V): string;
  decode(text: string): V;
}

const EXACT = '!';

/** JSON. The rare cell with a number that the native parser would change is marked, and read with care. */
export const jsonCells: CellCodec<unknown> = {
  encode: (value) => stringifyIfPlain(value) ?? EXACT + canonicalJson(value),
  decode: (text) => (text[0] === EXACT ? parseJson(text.slice(1)) : JSON.parse(text)),
};

export interface ColumnOptions<V> {
  /** How much of the column, as stored, stays decoded in memory. 0 for a column that is only scanned. */
  readonly cacheBytes?: number;
  readonly codec?: CellCodec<V>;
  /** For large cells that are seldom replaced. Those that come many at a time wait as bytes until they are read. */
  readonly packs?: boolean;
}

/**
 * A RocksDB column family with typed keys and cells. Columns that share a key form a row.
 * Cells are shared between readers, so they are never changed in place.
 */
export class Column<K extends Key = Key, V = unknown> {
  declare readonly keyType: K;
  readonly cacheBytes: number;
  readonly codec: CellCodec<V>;
  readonly packs: boolean;

  constructor(
    readonly name: string,
    options: ColumnOptions<V> = {},
  ) {
    this.cacheBytes = options.cacheBytes ?? 256 * 1024;
    this.packs = options.packs ?? false;
    this.codec = options.codec ?? (jsonCells as CellCodec<V>);
  }
}
