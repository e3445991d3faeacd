import { LRUCache } from 'lru-cache';
import { sightings } from '../../projections/views/accounts.js';
import { networkOf, providerOf } from '../../support/addresses.js';
import { TokenBuckets } from '../../support/token-buckets.js';
import type { Homeserver } from '../context/homeserver.js';

const MAX_DEVICES_READ = 1000;

/**
 * Limits wrong passwords without letting a stranger lock the owner out. Each address has its own allowance for an
 * account. Addresses that the owner's devices do not use also share one: those that have guessed wrong before, and
 * apart from them, those that are new. A stranger with many addresses can spend both, so each provider has a few more
 * tries of its own.
 */
export class PasswordGuesses {
  readonly #byAddress = new TokenBuckets(10, 0.1);
  readonly #byAccount = new TokenBuckets(10, 0.1);
  readonly #byProvider = new TokenBuckets(3, 1 / 3600);
  /** Accounts with an address whose last guess was wrong. */
  readonly #suspects = new LRUCache<string, true>({ max: 20_000, ttl: 3_600_000 });

  constructor(readonly server: Homeserver) {}

  /** Throws `M_LIMIT_EXCEEDED`. Returns what to call if the guess proves right. */
  async take(userId: string, ip: string): Promise<() => void> {
    const network = networkOf(ip);
    const key = `${userId} ${network}`;
    const isOwners = await this.#isOwners(userId, network);
    this.#byAddress.take(key);
    const giveBackShared = isOwners ? undefined : this.#takeShared(userId, ip, this.#suspects.has(key));
    this.#suspects.set(key, true);
    return () => {
      this.#suspects.delete(key);
      this.#byAddress.giveBack(key);
      giveBackShared?.();
    };
  }

  #takeShared(userId: string, ip: string, isSuspect: boolean): () => void {
    const group = `${userId} ${isSuspect ? 'suspect' : 'new'}`;
    const provider = `${userId} ${providerOf(ip)}`;
    const usesSpare = !this.#byAccount.has(group) && this.#byProvider.has(provider);
    const [buckets, who] = usesSpare ? [this.#byProvider, provider] : [this.#byAccount, group];
    buckets.take(who);
    return () => buckets.giveBack(who);
  }

  async #isOwners(userId: string, network: string): Promise<boolean> {
    const seen = await this.server.views.scan(sightings, { prefix: [userId], limit: MAX_DEVICES_READ });
    return seen.some(({ value }) => networkOf(value.ip ?? '') === network);
  }
}
