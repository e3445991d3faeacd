import { networkOf } from '../../support/addresses.js';
import { TokenBuckets } from '../../support/token-buckets.js';
import type { RateLimitName } from '../modules/route.js';

export class RateLimiter {
  readonly #limits: Record<RateLimitName, TokenBuckets> = {
    login: new TokenBuckets(10, 0.2),
    registration: new TokenBuckets(20, 0.2),
    message: new TokenBuckets(100, 10),
    general: new TokenBuckets(200, 20),
  };

  constructor(readonly enabled: boolean) {}

  /** `who` is a user ID, a server name or an address. Throws `M_LIMIT_EXCEEDED`. */
  take(name: RateLimitName, who: string, nowMs?: number): void {
    if (this.enabled) this.#limits[name].take(networkOf(who), nowMs);
  }
}
