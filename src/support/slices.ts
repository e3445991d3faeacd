import { setImmediate } from 'node:timers/promises';

/** Works through a long list a slice at a time, and lets the event loop turn in between. */
export async function inSlices<T>(
  items: readonly T[],
  work: (slice: readonly T[]) => Promise<void> | void,
  size = 250,
): Promise<void> {
  for (let start = 0; start < items.length; start += size) {
    if (start > 0) await setImmediate();
    await work(items.slice(start, start + size));
  }
}

/** Calls `each` for every item: at once for a short list, and over several turns for a long one. */
export function eachInSlices<T>(items: readonly T[], each: (item: T) => void, size = 1000): Promise<void> | void {
  if (items.length > size) return inSlices(items, (slice) => slice.forEach(each), size);
  items.forEach(each);
}

/** Shares each turn of the event loop between pieces of work that would otherwise run back to back. */
export class TurnBudget {
  #turn: { readonly endsMs: number; readonly next: Promise<void> } | undefined;

  constructor(readonly budgetMs: number) {}

  /** Once this turn's time is used up, a promise of the next turn. Ask again when it has come. */
  spent(): Promise<void> | undefined {
    const nowMs = performance.now();
    this.#turn ??= {
      endsMs: nowMs + this.budgetMs,
      next: setImmediate().then(() => {
        this.#turn = undefined;
      }),
    };
    return nowMs > this.#turn.endsMs ? this.#turn.next : undefined;
  }
}
