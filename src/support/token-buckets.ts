import { LRUCache } from 'lru-cache';
import { MatrixError } from '../matrix/errors.js';

const MAX_BUCKETS = 20_000;

/** One limit for many callers. Each bucket is kept as the time at which it will be full again. */
export class TokenBuckets {
  readonly #fullAtMs = new LRUCache<string, number>({ maxSize: MAX_BUCKETS, sizeCalculation: () => 1 });
  readonly #costMs: number;

  constructor(
    readonly burst: number,
    perSecond: number,
  ) {
    this.#costMs = 1000 / perSecond;
  }

  /** Throws `M_LIMIT_EXCEEDED`. */
  take(who: string, nowMs = performance.now()): void {
    const fullAtMs = Math.max(this.#fullAtMs.get(who) ?? 0, nowMs) + this.#costMs;
    const waitMs = Math.ceil(fullAtMs - nowMs - this.burst * this.#costMs);
    if (waitMs > 0) throw new MatrixError(429, 'M_LIMIT_EXCEEDED', 'Too many requests', { retry_after_ms: waitMs });
    this.#fullAtMs.set(who, fullAtMs);
  }

  /** Whether `take` would succeed. */
  has(who: string, nowMs = performance.now()): boolean {
    return (this.#fullAtMs.get(who) ?? 0) - nowMs <= (this.burst - 1) * this.#costMs;
  }

  giveBack(who: string): void {
    this.#fullAtMs.set(who, (this.#fullAtMs.get(who) ?? 0) - this.#costMs);
  }
}
