import { LRUCache } from 'lru-cache';
import { changeBackoffs } from '../../ingest/deciders/federation.js';
import { type Backoff, destinations, NO_BACKOFF } from '../../projections/views/destinations.js';
import { atMost } from '../../support/at-most.js';
import { Coalescer } from '../../support/coalescer.js';
import type { Homeserver } from '../context/homeserver.js';

/** At once if the clock has been set back since the last try, or the wait would be longer by as much. */
export const retryAtMs = ({ retryLastMs, retryIntervalMs }: Backoff): number =>
  retryLastMs > Date.now() ? 0 : retryLastMs + retryIntervalMs;

/** Which servers are down, and when each is tried again. */
export class Backoffs {
  readonly #changes: Coalescer<Backoff>;
  // Anyone can name a server, so one that we have nothing for earns no place in the log.
  readonly #strangers = new LRUCache<string, Backoff>(atMost(10_000));

  constructor(readonly server: Homeserver) {
    this.#changes = new Coalescer(server.logger, {
      delayMs: 50,
      merge: (_earlier, later) => later,
      write: (changes) =>
        server.submit(changeBackoffs, { backoffs: changes.map(([destination, one]) => ({ destination, ...one })) }),
    });
  }

  async of(destination: string): Promise<Backoff> {
    return (await this.#read(destination)).backoff;
  }

  /** Doubles the wait. Failures within one wait count once, so that a burst of requests is not a long outage. */
  async failed(destination: string): Promise<void> {
    const { backoff, isKnown } = await this.#read(destination);
    const nowMs = Date.now();
    if (nowMs < retryAtMs(backoff)) return;
    const { min_retry_interval_ms: minMs, max_retry_interval_ms: maxMs } = this.server.settings.federation;
    // The spread keeps servers that failed together from being tried together for ever.
    const grownMs = Math.round(backoff.retryIntervalMs * (1.8 + 0.4 * Math.random()));
    const retryIntervalMs = Math.min(Math.max(grownMs, minMs), maxMs);
    const next = { failureMs: backoff.failureMs || nowMs, retryLastMs: nowMs, retryIntervalMs };
    if (isKnown) this.#changes.add(destination, next);
    else this.#strangers.set(destination, next);
  }

  async clear(destination: string): Promise<void> {
    const { backoff, isKnown } = await this.#read(destination);
    this.#strangers.delete(destination);
    if (isKnown && backoff.retryLastMs !== 0) this.#changes.add(destination, NO_BACKOFF);
  }

  flush(): Promise<void> {
    return this.#changes.flush();
  }

  close(): Promise<void> {
    return this.#changes.close();
  }

  async #read(destination: string): Promise<{ backoff: Backoff; isKnown: boolean }> {
    const before = this.#changes.unrecorded(destination);
    const recorded = await this.server.views.get(destinations, [destination]);
    const latest = this.#changes.unrecorded(destination) ?? before ?? recorded?.backoff;
    return { backoff: latest ?? this.#strangers.get(destination) ?? NO_BACKOFF, isKnown: recorded !== undefined };
  }
}
