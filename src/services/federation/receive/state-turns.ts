import { deferred } from '../../../support/deferred.js';
import { within } from '../../../support/within.js';

/** Servers that catch up at once leave the same gap. What is fetched for the first need not be for the rest. */
export class StateTurns {
  readonly #latest = new Map<string, Promise<void>>();

  /** Runs after the earlier work with this key, or beside it if that is too slow to wait for. */
  async run<T>(key: string, patienceMs: number, work: () => Promise<T>): Promise<T> {
    const earlier = this.#latest.get(key);
    const { promise, resolve } = deferred();
    this.#latest.set(key, promise);
    try {
      if (earlier) await within(patienceMs, earlier);
      return await work();
    } finally {
      resolve();
      if (this.#latest.get(key) === promise) this.#latest.delete(key);
    }
  }
}
