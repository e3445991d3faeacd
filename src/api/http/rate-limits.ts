import { isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';
import { TokenBuckets } from '../../support/token-buckets.js';
import type { RateLimitName } from '../modules/route.js';

/** One IPv6 customer has a whole /64 to choose addresses from. */
export function bucketOf(who: string): string {
  if (who[0] === '@' || !isIPv6(who) || !ipaddr.isValid(who)) return who;
  const address = ipaddr.process(who);
  return address instanceof ipaddr.IPv6 ? address.parts.slice(0, 4).join(':') : address.toString();
}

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
    if (this.enabled) this.#limits[name].take(bucketOf(who), nowMs);
  }
}
