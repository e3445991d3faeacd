import { availableParallelism } from 'node:os';
import { LRUCache } from 'lru-cache';
import { unavailable } from '../../matrix/errors.js';
import { passwords } from '../../projections/views/accounts.js';
import { Lanes } from '../../support/lanes.js';
import type { Homeserver } from '../context/homeserver.js';
import { Secrets } from '../context/secrets.js';
import { PasswordGuesses } from './password-guesses.js';
import { checkNewPassword, MAX_PASSWORD_LENGTH } from './password-policy.js';

/** Hashes run in libuv's pool of four threads, and must leave some to the log's fdatasync and to RocksDB. */
const AT_ONCE = availableParallelism() > 2 ? 2 : 1;
const MAX_WAITING = 500;
const SALT_BYTES = 16;

type Argon2 = typeof import('@node-rs/argon2');

export class Passwords {
  readonly #lanes = new Lanes();
  readonly #guesses: PasswordGuesses | undefined;
  /** Most clients send a new password twice, and it is hashed once. */
  readonly #seeded = new LRUCache<string, string>({ max: 500, ttl: 60_000 });
  #started = 0;
  #waiting = 0;

  constructor(readonly server: Homeserver) {
    this.#guesses = server.settings.rate_limits ? new PasswordGuesses(server) : undefined;
  }

  /** With a `seed`, which must be random, the hash is the same each time. */
  async hash(password: string, seed?: string): Promise<string> {
    checkNewPassword(this.server, password);
    if (seed === undefined) return this.#inTurn(({ hash }) => hash(password.normalize('NFKC')));
    const secrets = this.server.service(Secrets);
    const key = secrets.digest('auth session', `${seed} ${password}`);
    const salt = Buffer.from(secrets.digest('auth session', seed), 'base64url').subarray(0, SALT_BYTES);
    const made =
      this.#seeded.get(key) ?? (await this.#inTurn(({ hash }) => hash(password.normalize('NFKC'), { salt })));
    this.#seeded.set(key, made);
    return made;
  }

  /** The position of the user's password if this is it. */
  async check(userId: string, password: string, ip: string): Promise<number | undefined> {
    const { hash, position } = (await this.server.views.get(passwords, [userId])) ?? {};
    if (!hash || password.length > MAX_PASSWORD_LENGTH) return undefined;
    const wasRight = await this.#guesses?.take(userId, ip);
    if (!(await this.#inTurn(({ verify }) => verify(hash, password.normalize('NFKC'))))) return undefined;
    wasRight?.();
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
