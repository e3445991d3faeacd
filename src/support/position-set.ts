const PAGE_POSITIONS = 32_768;

/** A set of log positions at one bit each, so that it can cover a log of any length. */
export class PositionSet {
  size = 0;
  readonly #pages = new Map<number, Uint8Array>();

  has(position: number): boolean {
    const bit = position % PAGE_POSITIONS;
    return ((this.#pages.get(Math.floor(position / PAGE_POSITIONS))?.[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
  }

  add(position: number): void {
    if (this.has(position)) return;
    this.#flip(position);
    this.size++;
  }

  delete(position: number): void {
    if (!this.has(position)) return;
    this.#flip(position);
    this.size--;
  }

  /** In ascending order. */
  *[Symbol.iterator](): Generator<number, void> {
    for (const [number, page] of [...this.#pages].sort(([a], [b]) => a - b)) {
      for (const [index, byte] of page.entries()) {
        for (let bit = 0; byte >> bit !== 0; bit++)
          if (byte & (1 << bit)) yield number * PAGE_POSITIONS + index * 8 + bit;
      }
    }
  }

  #flip(position: number): void {
    const number = Math.floor(position / PAGE_POSITIONS);
    const page = this.#pages.get(number) ?? new Uint8Array(PAGE_POSITIONS / 8);
    this.#pages.set(number, page);
    const bit = position % PAGE_POSITIONS;
    page[bit >> 3] = (page[bit >> 3] as number) ^ (1 << (bit & 7));
  }
}
