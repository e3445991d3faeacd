import { availableParallelism } from 'node:os';
import { MatrixError, unavailable } from '../../matrix/errors.js';
import { passwords } from '../../projections/views/accounts.js';
import { Lanes } from '../../support/lanes.js';
import { TokenBuckets } from '../../support/token-buckets.js';
import type { Homeserver } from '../context/homeserver.js';

/** Hashes run in libuv's pool of four threads, and must leave some to the log's fdatasync and to RocksDB. */
const AT_ONCE = availableParallelism() > 2 ? 2 : 1;
const MAX_WAITING = 500;
const MAX_PASSWORD_LENGTH = 512;

type Argon2 = typeof import('@node-rs/argon2');

export class Passwords {
  readonly #lanes = new Lanes();
  readonly #wrongGuesses: TokenBuckets | undefined;
  #started = 0;
  #waiting = 0;

  constructor(readonly server: Homeserver) {
    this.#wrongGuesses = server.settings.rate_limits ? new TokenBuckets(10, 0.1) : undefined;
  }

  hash(password: string): Promise<string> {
    checkNewPassword(password);
    return this.#inTurn(({ hash }) => hash(password.normalize('NFKC')));
  }

  /** The position of the user's password if this is it. Wrong guesses are limited by account, whoever makes them. */
  async check(userId: string, password: string): Promise<number | undefined> {
    const { hash, position } = (await this.server.views.get(passwords, [userId])) ?? {};
    if (!hash || password.length > MAX_PASSWORD_LENGTH) return undefined;
    this.#wrongGuesses?.take(userId);
    if (!(await this.#inTurn(({ verify }) => verify(hash, password.normalize('NFKC'))))) return undefined;
    this.#wrongGuesses?.giveBack(userId);
    return position;
  }

  async #inTurn<T>(work: (argon2: Argon2) => Promise<T>): Promise<T> {
    if (this.#waiting >= MAX_WAITING) throw unavailable('Too many passwords are waiting to be checked');
    this.#waiting++;
    try {
      return await this.#lanes.run(String(this.#started++ % AT_ONCE), async () =>
        work(await import('@node-rs/argon2')),
      );
    } finally {
      this.#waiting--;
    }
  }
}

export function checkNewPassword(password: string): void {
  if (password === '') throw new MatrixError(400, 'M_WEAK_PASSWORD', 'The password is empty');
  if (password.length > MAX_PASSWORD_LENGTH) {
    throw new MatrixError(400, 'M_INVALID_PARAM', `A password may have ${MAX_PASSWORD_LENGTH} characters at most`);
  }
}
