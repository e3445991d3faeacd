import { LRUCache } from 'lru-cache';
import { recordServerKeys } from '../../ingest/deciders/federation.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { isServerName } from '../../matrix/identifiers.js';
import { asArray, isObject, type JsonObject } from '../../matrix/json.js';
import { isSelfSigned, keysIn, type VerifyKey } from '../../matrix/server-keys.js';
import { signaturesBy, verifyJson } from '../../matrix/signing.js';
import { type ServerKeys, serverKeys } from '../../projections/views/server-keys.js';
import { atMost } from '../../support/at-most.js';
import { Pacer } from '../../support/pacer.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from './client.js';

const HOUR_MS = 3_600_000;
const FETCH_TIMEOUT_MS = 10_000;
const MAX_RESPONSE_BYTES = 64 * 1024;
const MAX_RESPONSES_FROM_A_NOTARY = 16;
const MAX_FETCHES_AT_ONCE = 2000;
const FREE_FETCHES = 2;
const MAX_FETCH_PAUSE_MS = 60_000;

type Wanted = (key: VerifyKey) => boolean;

interface Need {
  readonly serverName: string;
  readonly keyId: string;
  readonly validAtMs: number;
}

const sourceOf = (serverName: string, notary: string): string => `${serverName} ${notary}`;

/** The signing keys of every server. What it fetches goes into the log before it is used. */
export class Keyring {
  readonly #fetching = new Map<string, Promise<void>>();
  readonly #attempts = new LRUCache<string, { count: number; nextMs: number }>({ ...atMost(20_000), ttl: HOUR_MS });
  readonly #pacer = new Pacer();
  #own: ServerKeys | undefined;

  constructor(readonly server: Homeserver) {}

  /** A key in unpadded base64, or undefined if none can be had. Without a time, an expired key will do. */
  publicKey(serverName: string, keyId: string, validAtMs = 0): Promise<string | undefined> {
    return this.#find({ serverName, keyId, validAtMs }, true);
  }

  /** A key that may sign requests now. */
  requestKey(serverName: string, keyId: string): Promise<string | undefined> {
    return this.#find({ serverName, keyId, validAtMs: Date.now() }, false);
  }

  /** A server's own response with this server's signature added. An old one is better than none. */
  async notarise(serverName: string, keyIds: readonly string[], validAtMs: number): Promise<JsonObject | undefined> {
    const wanted: Wanted = (key) =>
      (keyIds.length === 0 || keyIds.includes(key.keyId)) && key.validUntilMs >= validAtMs;
    const known = await this.#obtain(serverName, wanted);
    return known && this.server.signingKey.signJson(known.response);
  }

  /** What this server publishes. */
  get own(): ServerKeys {
    const nowMs = Date.now();
    if (this.#own && nowMs - this.#own.fetchedMs < HOUR_MS) return this.#own;
    const { signingKey, serverName, settings } = this.server;
    const old = settings.federation.old_verify_keys.filter(({ key_id }) => key_id !== signingKey.keyId);
    const response = signingKey.signJson({
      server_name: serverName,
      valid_until_ts: nowMs + 24 * HOUR_MS,
      verify_keys: { [signingKey.keyId]: { key: signingKey.publicKey } },
      old_verify_keys: Object.fromEntries(old.map(({ key_id, key, expired_ts }) => [key_id, { key, expired_ts }])),
    });
    this.#own = { response, fetchedMs: nowMs, keys: keysIn(response, nowMs) };
    return this.#own;
  }

  close(): void {
    this.#pacer.releaseAll();
  }

  async #find(need: Need, mayBeRetired: boolean): Promise<string | undefined> {
    const { serverName, keyId, validAtMs } = need;
    if (!keyId.startsWith('ed25519:') || !isServerName(serverName)) return undefined;
    const wanted: Wanted = (key) =>
      key.keyId === keyId && key.validUntilMs >= validAtMs && (mayBeRetired || !key.retired);
    let key = (await this.#obtain(serverName, wanted))?.keys.find(wanted);
    if (serverName === this.server.serverName) return key?.publicKey;
    for (const notary of this.server.settings.federation.trusted_key_servers) {
      // A notary answers for one key, so a fetch that was already running may bring another.
      for (let tries = this.#fetching.has(sourceOf(serverName, notary)) ? 2 : 1; !key && tries > 0; tries--) {
        await this.#refresh(serverName, notary, () => this.#askNotary(notary, need));
        key = (await this.server.views.get(serverKeys, [serverName]))?.keys.find(wanted);
      }
    }
    return key?.publicKey;
  }

  /** What is known of a server's keys, once it has been asked itself if the wanted one is missing. */
  async #obtain(serverName: string, wanted: Wanted): Promise<ServerKeys | undefined> {
    if (serverName === this.server.serverName) return this.own;
    if (!isServerName(serverName)) return undefined;
    const known = await this.server.views.get(serverKeys, [serverName]);
    if (known?.keys.some(wanted)) return known;
    await this.#refresh(serverName, '', () => this.#askServer(serverName));
    return this.server.views.get(serverKeys, [serverName]);
  }

  /** Callers share one fetch, and a server that keeps being asked about is fetched ever less often. */
  #refresh(serverName: string, notary: string, ask: () => Promise<JsonObject[]>): Promise<void> | undefined {
    const source = sourceOf(serverName, notary);
    const running = this.#fetching.get(source);
    const { count = 0, nextMs = 0 } = this.#attempts.get(source) ?? {};
    if (running || Date.now() < nextMs || this.#fetching.size >= MAX_FETCHES_AT_ONCE) return running;
    const fetching = this.#record(serverName, notary, this.#pacer.turn(count > FREE_FETCHES).then(ask)).finally(() => {
      const pauseMs = count < FREE_FETCHES ? 0 : Math.min(1000 * 2 ** (count - FREE_FETCHES), MAX_FETCH_PAUSE_MS);
      this.#attempts.set(source, { count: count + 1, nextMs: Date.now() + pauseMs });
      this.#fetching.delete(source);
    });
    this.#fetching.set(source, fetching);
    return fetching;
  }

  async #record(serverName: string, notary: string, asking: Promise<JsonObject[]>): Promise<void> {
    const responses = await asking.catch((err: unknown) => {
      this.server.logger.info({ err, serverName, notary }, "A server's keys could not be fetched");
      return [];
    });
    for (const response of responses.filter((one) => isSelfSigned(one, serverName))) {
      const responseJson = canonicalJson(response);
      const known = await this.server.views.get(serverKeys, [serverName]);
      const isRepeat =
        known && Date.now() - known.fetchedMs < HOUR_MS && canonicalJson(known.response) === responseJson;
      if (isRepeat || Buffer.byteLength(responseJson) > MAX_RESPONSE_BYTES) continue;
      await this.server.submit(recordServerKeys, { serverName, responseJson, notary });
    }
  }

  async #askServer(destination: string): Promise<JsonObject[]> {
    // A server that is back after an outage can prove it only with its keys.
    const limits = { timeoutMs: FETCH_TIMEOUT_MS, maxBytes: MAX_RESPONSE_BYTES, ignoreBackoff: true };
    const client = this.server.service(FederationClient);
    return [await client.request({ destination, method: 'GET', path: '/_matrix/key/v2/server', ...limits })];
  }

  async #askNotary(notary: string, { serverName, keyId, validAtMs }: Need): Promise<JsonObject[]> {
    const answer = await this.server.service(FederationClient).request({
      destination: notary,
      method: 'POST',
      path: '/_matrix/key/v2/query',
      // Asked for no key in particular, Synapse answers only from its cache.
      body: { server_keys: { [serverName]: { [keyId]: { minimum_valid_until_ts: validAtMs } } } },
      maxBytes: MAX_RESPONSE_BYTES * MAX_RESPONSES_FROM_A_NOTARY,
    });
    const vouchedFor: JsonObject[] = [];
    for (const response of asArray(answer.server_keys).filter(isObject).slice(0, MAX_RESPONSES_FROM_A_NOTARY)) {
      const keyIds = Object.keys(signaturesBy(response, notary));
      const wanted: Wanted = (key) => keyIds.includes(key.keyId) && !key.retired && key.validUntilMs >= Date.now();
      const key = (await this.#obtain(notary, wanted))?.keys.find(wanted);
      if (key && verifyJson(response, notary, key.keyId, key.publicKey)) vouchedFor.push(response);
    }
    return vouchedFor;
  }
}
