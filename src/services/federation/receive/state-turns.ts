import { deferred } from '../../../support/deferred.js';
import { Lanes } from '../../../support/lanes.js';
import { Slots } from '../../../support/slots.js';
import { within } from '../../../support/within.js';

const MAX_DOWNLOADS = 3;

/** Servers that catch up at once leave the same gap. What is fetched for the first need not be for the rest. */
export class StateTurns {
  readonly #latest = new Map<string, Promise<void>>();
  readonly #byServer = new Lanes();
  readonly #downloads = new Slots(MAX_DOWNLOADS);

  /** A whole state may be hundreds of megabytes. One server cannot take all the turns to send one. */
  download<T>(destination: string, work: () => Promise<T>): Promise<T> {
    return this.#byServer.run(destination, () => this.#downloads.run(work));
  }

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
