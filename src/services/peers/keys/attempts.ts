import { LRUCache } from 'lru-cache';
import { atMost } from '../../../support/at-most.js';
import { within } from '../../../support/within.js';

const FREE_FETCHES = 2;
const MAX_PAUSE_MS = 60_000;
/** A fetch that took this long went to a server that hangs. */
const HUNG_MS = 8000;
const WAIT_FOR_HUNG_MS = 1500;

interface History {
  readonly count: number;
  readonly nextMs: number;
  readonly hung: boolean;
}

/** Callers share one fetch, and what keeps being asked for is fetched ever less often. */
export class Attempts {
  readonly #running = new Map<string, Promise<void>>();
  readonly #history = new LRUCache<string, History>({ ...atMost(50_000), ttl: 3_600_000 });

  isRunning(name: string): boolean {
    return this.#running.has(name);
  }

  /** Unless the caller is patient, a source that hung last time is waited for only briefly. Its fetch goes on. */
  async make(name: string, fetch: () => Promise<unknown>, isPatient = false): Promise<void> {
    const { count = 0, nextMs = 0, hung = false } = this.#history.get(name) ?? {};
    const running = this.#running.get(name) ?? (Date.now() < nextMs ? undefined : this.#start(name, count, fetch));
    await (running && hung && !isPatient ? within(WAIT_FOR_HUNG_MS, running) : running);
  }

  #start(name: string, count: number, fetch: () => Promise<unknown>): Promise<void> {
    const startedMs = Date.now();
    const pauseMs = count < FREE_FETCHES ? 0 : Math.min(1000 * 2 ** (count - FREE_FETCHES), MAX_PAUSE_MS);
    // A fetch that throws has failed for a reason of this server's own, and does not count.
    const running = fetch()
      .then(() => {
        const nowMs = Date.now();
        this.#history.set(name, { count: count + 1, nextMs: nowMs + pauseMs, hung: nowMs - startedMs >= HUNG_MS });
      })
      .finally(() => this.#running.delete(name));
    this.#running.set(name, running);
    return running;
  }
}
