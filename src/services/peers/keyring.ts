import { LRUCache } from 'lru-cache';
import { isServerName } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { keysIn, type VerifyKey } from '../../matrix/server-keys.js';
import { earlierKeyResponses, type ServerKeys, serverKeys } from '../../projections/views/server-keys.js';
import { atMost } from '../../support/at-most.js';
import { firstAnswer } from '../../support/first-answer.js';
import { turnBudget } from '../../support/turn-budget.js';
import { within } from '../../support/within.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from './client.js';
import { FanOut } from './fan-out.js';
import { Attempts } from './keys/attempts.js';
import { type KeyNeed, Notary } from './keys/notary.js';
import { MAX_RESPONSE_BYTES, recordResponse, throwIfOwnFault } from './keys/responses.js';
import { federatesWith, mayAskForKeys } from './server-lists.js';

const HOUR_MS = 3_600_000;
const FETCH_TIMEOUT_MS = 10_000;
/** For one server. Anyone can make up key IDs, and must not flood the notaries through this server. */
const MAX_MISSES_A_MINUTE = 10;
const MAX_KEY_ID_LENGTH = 255;
/** How long one source of a key has before the next is asked too. */
const HEAD_START_MS = 500;
const HEAD_START_AMONG_MANY_MS = 2000;
/** Those who ask a notary do not wait long. What comes later is there when they ask again. */
const NOTARISE_WAIT_MS = 5000;

const couldExist = ({ serverName, keyId }: KeyNeed): boolean =>
  keyId.startsWith('ed25519:') && keyId.length <= MAX_KEY_ID_LENGTH && isServerName(serverName);

/**
 * The signing keys of every server. What it fetches goes into the log before it is used. Undefined always means that
 * the key's sources were asked and did not give it: when this server itself cannot ask, a 503 is thrown.
 */
export class Keyring {
  readonly #attempts = new Attempts();
  readonly #notaries = new Map<string, Notary>();
  readonly #misses = new LRUCache<string, number>({ ...atMost(10_000), ttl: 60_000, noUpdateTTL: true });
  #own: ServerKeys | undefined;

  constructor(readonly server: Homeserver) {}

  /**
   * A key in unpadded base64. Without a time, an expired key will do. `amongMany` has notaries asked first, since one
   * request to them saves a connection to each of many servers, of which most may be dead.
   */
  publicKey(serverName: string, keyId: string, validAtMs = 0, amongMany = false): Promise<string | undefined> {
    return this.#find({ serverName, keyId, validAtMs }, true, amongMany);
  }

  /** A key that may sign requests now. */
  requestKey(serverName: string, keyId: string): Promise<string | undefined> {
    return this.#find({ serverName, keyId, validAtMs: Date.now() }, false, false);
  }

  /** Asks nobody. */
  async storedKey({ serverName, keyId, validAtMs }: KeyNeed, mayBeRetired = true): Promise<string | undefined> {
    const fits = (key: VerifyKey): boolean =>
      key.keyId === keyId && key.validUntilMs >= validAtMs && (mayBeRetired || !key.retired);
    const own = serverName === this.server.serverName && this.own.keys.find((key) => key.keyId === keyId);
    if (own && (!own.retired || fits(own))) return own.publicKey;
    return (await this.server.views.get(serverKeys, [serverName]))?.keys.find(fits)?.publicKey;
  }

  /** A server's own responses that have these keys, or any, with this server's signature added. Old ones will do. */
  async notarise(serverName: string, keyIds: readonly string[], validAtMs: number): Promise<JsonObject[]> {
    const { views, signingKey } = this.server;
    if (serverName === this.server.serverName) return [this.own.response];
    if (!isServerName(serverName) || !federatesWith(this.server.settings, serverName)) return [];
    const fresh = (await views.get(serverKeys, [serverName]))?.keys.filter((key) => key.validUntilMs >= validAtMs);
    if (!fresh?.length || keyIds.some((keyId) => !fresh.some((key) => key.keyId === keyId))) {
      await within(NOTARISE_WAIT_MS, this.#askOrigin(serverName, false, false));
    }
    const known = await views.get(serverKeys, [serverName]);
    if (!known) return [];
    const wanted = known.keys.filter(({ keyId }) => keyIds.length === 0 || keyIds.includes(keyId));
    const earlier = await views.getMany(
      earlierKeyResponses,
      wanted.map(({ keyId }) => [serverName, keyId] as const),
    );
    const responses = (earlier.length > 0 ? earlier : [undefined]).map((response) => response ?? known.response);
    await turnBudget.spent();
    const distinct = new Map(responses.map((response) => [JSON.stringify(response.signatures), response]));
    return [...distinct.values()].map((response) => signingKey.signJson(response));
  }

  /** What this server publishes. */
  get own(): ServerKeys {
    const nowMs = Date.now();
    if (this.#own && nowMs - this.#own.fetchedMs < HOUR_MS) return this.#own;
    const { signingKey, serverName, settings } = this.server;
    const present = [signingKey, ...signingKey.alsoPublished];
    const old = settings.federation.old_verify_keys.filter(
      ({ key_id }) => !present.some((key) => key.keyId === key_id),
    );
    const response = present.reduce<JsonObject>((object, key) => key.signJson(object), {
      server_name: serverName,
      valid_until_ts: nowMs + 24 * HOUR_MS,
      verify_keys: Object.fromEntries(present.map(({ keyId, publicKey }) => [keyId, { key: publicKey }])),
      old_verify_keys: Object.fromEntries(old.map(({ key_id, key, expired_ts }) => [key_id, { key, expired_ts }])),
    });
    this.#own = { response, fetchedMs: nowMs, keys: keysIn(response, nowMs) };
    return this.#own;
  }

  async #find(need: KeyNeed, mayBeRetired: boolean, amongMany: boolean): Promise<string | undefined> {
    if (!couldExist(need)) return undefined;
    const look = (): Promise<string | undefined> => this.storedKey(need, mayBeRetired);
    const stored = await look();
    if (stored) return stored;
    const misses = this.#misses.get(need.serverName) ?? 0;
    const notaries = amongMany || misses < MAX_MISSES_A_MINUTE ? this.#trustedNotaries() : [];
    const fromNotaries = notaries.map((notary) => async () => {
      const name = `${need.serverName} ${need.keyId} ${notary.name}`;
      // A fetch that was running already may have asked for an earlier time.
      for (let tries = this.#attempts.isRunning(name) ? 2 : 1; tries > 0 && !(await look()); tries--) {
        await this.#attempts.make(name, () => notary.fetch(need, amongMany));
      }
      return look();
    });
    const fromOrigin = async (): Promise<string | undefined> => {
      if (amongMany) await Promise.all(notaries.map((notary) => notary.caughtUp()));
      // A server that has just sent a request is alive, however it behaved before.
      if (!(await look())) await this.#askOrigin(need.serverName, !amongMany, !mayBeRetired);
      return look();
    };
    // This server's own earlier keys are known only to notaries.
    const origin = need.serverName === this.server.serverName ? [] : [fromOrigin];
    const sources = amongMany ? [...fromNotaries, ...origin] : [...origin, ...fromNotaries];
    const key = await firstAnswer(sources, (ask) => ask(), amongMany ? HEAD_START_AMONG_MANY_MS : HEAD_START_MS);
    if (!key && !amongMany) this.#misses.set(need.serverName, misses + 1);
    return key;
  }

  #trustedNotaries(): Notary[] {
    const { serverName, settings } = this.server;
    const names = settings.federation.trusted_key_servers.filter((name) => name !== serverName);
    return names.map((name) => {
      const notary = this.#notaries.get(name) ?? new Notary(this.server, name, (id) => this.#keyOfNotary(name, id));
      this.#notaries.set(name, notary);
      return notary;
    });
  }

  async #keyOfNotary(serverName: string, keyId: string): Promise<string | undefined> {
    const need = { serverName, keyId, validAtMs: Date.now() };
    if (!(await this.storedKey(need, false))) await this.#askOrigin(serverName, true, true);
    return this.storedKey(need, false);
  }

  #askOrigin(destination: string, isUrgent: boolean, isPatient: boolean): Promise<void> {
    const { server } = this;
    if (!mayAskForKeys(server.settings, destination)) return Promise.resolve();
    // A server that is back after an outage can prove it only with its keys.
    const limits = { timeoutMs: FETCH_TIMEOUT_MS, maxBytes: MAX_RESPONSE_BYTES, ignoreBackoff: true };
    const ask = (): Promise<JsonObject | undefined> =>
      server
        .service(FederationClient)
        .request({ destination, method: 'GET', path: '/_matrix/key/v2/server', ...limits })
        .catch((err: unknown) => {
          throwIfOwnFault(server, err);
          server.logger.info({ err, serverName: destination }, "A server's keys could not be fetched");
          return undefined;
        });
    const fetch = async (): Promise<void> => {
      const response = await server.service(FanOut).run(isUrgent, ask);
      if (response) await recordResponse(server, destination, response);
    };
    return this.#attempts.make(destination, fetch, isPatient);
  }
}
