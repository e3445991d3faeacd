/** Signing and encrypting this much takes as long as the rest of a request. */
const BYTES_PER_TURN = 16 * 1024;

/**
 * Lets one request start each millisecond. Requests to hundreds of servers would otherwise take the thread from local
 * ones, and could time out while they wait for it.
 */
export class Pacer {
  readonly #answering: (() => void)[] = [];
  readonly #failing: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;
  #turns = 0;
  #owedTurns = 0;

  turn(isFailing: boolean): Promise<void> {
    return new Promise((resolve) => {
      (isFailing ? this.#failing : this.#answering).push(resolve);
      if (!this.#timer) this.#next();
    });
  }

  /** A large request counts as several. */
  charge(bytes: number): void {
    this.#owedTurns += Math.floor(bytes / BYTES_PER_TURN);
  }

  releaseAll(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const release of [...this.#answering.splice(0), ...this.#failing.splice(0)]) release();
  }

  #next(): void {
    if (this.#owedTurns > 0 && this.#timer) {
      this.#timer = setTimeout(() => this.#next(), this.#owedTurns);
      this.#owedTurns = 0;
      return;
    }
    this.#owedTurns = 0;
    // Servers that have been failing go last, but get one turn in 16 so that they can come back.
    const early = ++this.#turns % 16 === 0 ? this.#failing.shift() : undefined;
    const release = early ?? this.#answering.shift() ?? this.#failing.shift();
    this.#timer = release && setTimeout(() => this.#next(), 1);
    release?.();
  }
}
