import type { Change } from './changes.js';
import type { CellCodec } from './column.js';
import type { CellName } from './keys.js';

/** A cell that waits as bytes until it is read. The garbage collector then carries one object in place of dozens. */
export class PackedCell implements Change {
  #block: Buffer | undefined;
  #value: unknown;

  constructor(
    readonly isNew: boolean,
    readonly codec: CellCodec<unknown>,
    block: Buffer,
    readonly start: number,
    readonly end: number,
  ) {
    this.#block = block;
  }

  get value(): unknown {
    if (this.#block) this.#value = this.codec.decode(this.#block.toString('utf8', this.start, this.end));
    // One hot cell must not keep the whole block.
    this.#block = undefined;
    return this.#value;
  }

  get encoded(): Buffer | string {
    return this.#block?.subarray(this.start, this.end) ?? this.codec.encode(this.#value);
  }
}

/** Replaces the cells by packed ones, which share a block. */
export function pack(cells: Map<CellName, Change>, codec: CellCodec<unknown>): void {
  const kept = [...cells].filter(([, { value }]) => value !== undefined);
  const texts = kept.map(([, { value }]) => codec.encode(value));
  const block = Buffer.allocUnsafeSlow(texts.reduce((bytes, text) => bytes + Buffer.byteLength(text), 0));
  let end = 0;
  for (const [index, [name, { isNew }]] of kept.entries()) {
    const start = end;
    end += block.write(texts[index] as string, start);
    cells.set(name, new PackedCell(isNew, codec, block, start, end));
  }
}
