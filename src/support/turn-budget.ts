const MIN_SHARE_MS = 1;
const MAX_SHARE_MS = 20;
/** One slow turn, with a collection or a large commit in it, must not make the next one slow too. */
const TURNS_REMEMBERED = 3;

/**
 * Shares the event loop between requests and all long work. In each turn that work has as much time as the rest took in
 * each of the last turns, so it fills the gaps of a quiet server in short slices, and keeps up in a busy one.
 */
class TurnBudget {
  /** Undefined while there is no such work. */
  #endsMs: number | undefined;
  #lastLookMs = 0;
  readonly #restsMs = Array<number>(TURNS_REMEMBERED).fill(0);
  #waiting: (() => void)[] = [];

  /** Returns a promise, of a turn with time left, only once this turn's time is used up. */
  spent(): Promise<void> | undefined {
    return this.#hasTime() ? undefined : new Promise((resolve) => this.#waiting.push(resolve));
  }

  #hasTime(): boolean {
    this.#lastLookMs = performance.now();
    if (this.#endsMs === undefined) this.#open(MIN_SHARE_MS);
    return this.#lastLookMs <= (this.#endsMs as number);
  }

  #open(shareMs: number): void {
    this.#endsMs = performance.now() + shareMs;
    setImmediate(this.#turn);
  }

  readonly #turn = (): void => {
    this.#endsMs = undefined;
    if (this.#waiting.length === 0) return;
    this.#restsMs.shift();
    this.#restsMs.push(performance.now() - this.#lastLookMs);
    this.#open(Math.max(Math.min(...this.#restsMs, MAX_SHARE_MS), MIN_SHARE_MS));
    this.#resumeNext(this.#waiting.length);
  };

  /** One after another while there is time. Each has run up to its next wait before the next is looked at. */
  #resumeNext(left: number): void {
    this.#waiting.shift()?.();
    if (left > 1) queueMicrotask(() => this.#hasTime() && this.#resumeNext(left - 1));
  }
}

/** One for the process, as its event loop is. */
export const turnBudget = new TurnBudget();
