import { LRUCache } from 'lru-cache';
import { MatrixError } from '../../matrix/errors.js';
import type { RateLimitName } from '../../modules/route.js';
import type { Service } from '../../runtime/homeserver.js';

const LIMITS: Record<RateLimitName, { readonly burst: number; readonly perSecond: number }> = {
  login: { burst: 10, perSecond: 0.2 },
  registration: { burst: 20, perSecond: 0.2 },
  message: { burst: 100, perSecond: 10 },
  general: { burst: 200, perSecond: 20 },
};
const MAX_BUCKETS = 20_000;

/** Token buckets, each kept as the time at which it will be full again. */
export class RateLimiter {
  readonly #fullAtMs = new LRUCache<string, number>({ maxSize: MAX_BUCKETS, sizeCalculation: () => 1 });

  constructor(readonly enabled: boolean) {}

  /** `who` is a user ID, a server name or an address. Throws `M_LIMIT_EXCEEDED`. */
  take(name: RateLimitName, who: string, nowMs = performance.now()): void {
    if (!this.enabled) return;
    const { burst, perSecond } = LIMITS[name];
    const costMs = 1000 / perSecond;
    const key = `${name} ${who}`;
    const fullAtMs = Math.max(this.#fullAtMs.get(key) ?? 0, nowMs) + costMs;
    const waitMs = Math.ceil(fullAtMs - nowMs - burst * costMs);
    if (waitMs > 0) throw new MatrixError(429, 'M_LIMIT_EXCEEDED', 'Too many requests', { retry_after_ms: waitMs });
    this.#fullAtMs.set(key, fullAtMs);
  }
}

export const rateLimiter: Service<RateLimiter> = ({ settings }) => new RateLimiter(settings.rate_limits);
