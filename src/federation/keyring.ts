import { LRUCache } from 'lru-cache';
import { recordServerKeys } from '../ingest/deciders/federation.js';
import { canonicalJson } from '../matrix/canonical-json.js';
import { isServerName } from '../matrix/identifiers.js';
import { asArray, isObject, type JsonObject } from '../matrix/json.js';
import { isSelfSigned, keysIn, type VerifyKey } from '../matrix/server-keys.js';
import { signaturesBy, verifyJson } from '../matrix/signing.js';
import { type ServerKeys, serverKeys } from '../projections/views/server-keys.js';
import type { Homeserver, Service } from '../runtime/homeserver.js';
import { federationClient } from './client.js';

const HOUR_MS = 3_600_000;
const FETCH_TIMEOUT_MS = 10_000;
const MAX_RESPONSE_BYTES = 64 * 1024;
const MAX_RESPONSES_FROM_A_NOTARY = 16;
const MAX_FETCHES_AT_ONCE = 2000;
const FREE_FETCHES = 2;
const MAX_FETCH_PAUSE_MS = 60_000;

type Wanted = (key: VerifyKey) => boolean;

/** The signing keys of every server. What it fetches goes into the log before it is used. */
class Keyring {
  readonly #fetching = new Map<string, Promise<void>>();
  readonly #attempts = new LRUCache<string, { count: number; nextMs: number }>({ max: 20_000, ttl: HOUR_MS });
  #own: ServerKeys | undefined;

  constructor(readonly server: Homeserver) {}

  /** A key in unpadded base64, or undefined if none can be had. Without a time, an expired key will do. */
  async publicKey(serverName: string, keyId: string, validAtMs?: number): Promise<string | undefined> {
    if (!keyId.startsWith('ed25519:')) return undefined;
    const wanted: Wanted = (key) => key.keyId === keyId && key.validUntilMs >= (validAtMs ?? 0);
    return (await this.#obtain(serverName, wanted, true))?.keys.find(wanted)?.publicKey;
  }

  /** A key that may sign requests now. */
  async requestKey(serverName: string, keyId: string): Promise<string | undefined> {
    const nowMs = Date.now();
    const wanted: Wanted = (key) => key.keyId === keyId && !key.retired && key.validUntilMs >= nowMs;
    return (await this.#obtain(serverName, wanted, true))?.keys.find(wanted)?.publicKey;
  }

  /** A server's own response with this server's signature added. An old one is better than none. */
  async notarise(serverName: string, keyIds: readonly string[], validAtMs: number): Promise<JsonObject | undefined> {
    const wanted: Wanted = (key) =>
      (keyIds.length === 0 || keyIds.includes(key.keyId)) && key.validUntilMs >= validAtMs;
    const known = await this.#obtain(serverName, wanted, false);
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

  async #obtain(serverName: string, wanted: Wanted, askNotaries: boolean): Promise<ServerKeys | undefined> {
    if (serverName === this.server.serverName) return this.own;
    if (!isServerName(serverName)) return undefined;
    const read = (): Promise<ServerKeys | undefined> => this.server.views.get(serverKeys, [serverName]);
    let known = await read();
    for (const notary of ['', ...(askNotaries ? this.server.settings.federation.trusted_key_servers : [])]) {
      if (known?.keys.some(wanted)) break;
      if (notary === serverName) continue;
      await this.#refresh(serverName, notary);
      known = await read();
    }
    return known;
  }

  /** Callers share one fetch, and a server that keeps being asked about is fetched ever less often. */
  #refresh(serverName: string, notary: string): Promise<void> | undefined {
    const source = `${serverName} ${notary}`;
    const running = this.#fetching.get(source);
    const { count = 0, nextMs = 0 } = this.#attempts.get(source) ?? {};
    if (running || Date.now() < nextMs || this.#fetching.size >= MAX_FETCHES_AT_ONCE) return running;
    const fetching = this.#fetch(serverName, notary).finally(() => {
      const pauseMs = count < FREE_FETCHES ? 0 : Math.min(1000 * 2 ** (count - FREE_FETCHES), MAX_FETCH_PAUSE_MS);
      this.#attempts.set(source, { count: count + 1, nextMs: Date.now() + pauseMs });
      this.#fetching.delete(source);
    });
    this.#fetching.set(source, fetching);
    return fetching;
  }

  async #fetch(serverName: string, notary: string): Promise<void> {
    const asking = notary ? this.#askNotary(serverName, notary) : this.#askServer(serverName);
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
    const client = this.server.use(federationClient);
    return [await client.request({ destination, method: 'GET', path: '/_matrix/key/v2/server', ...limits })];
  }

  async #askNotary(serverName: string, notary: string): Promise<JsonObject[]> {
    const answer = await this.server.use(federationClient).request({
      destination: notary,
      method: 'POST',
      path: '/_matrix/key/v2/query',
      body: { server_keys: { [serverName]: {} } },
      maxBytes: MAX_RESPONSE_BYTES * MAX_RESPONSES_FROM_A_NOTARY,
    });
    const vouchedFor: JsonObject[] = [];
    for (const response of asArray(answer.server_keys).filter(isObject).slice(0, MAX_RESPONSES_FROM_A_NOTARY)) {
      const keyIds = Object.keys(signaturesBy(response, notary));
      const wanted: Wanted = (key) => keyIds.includes(key.keyId) && !key.retired && key.validUntilMs >= Date.now();
      const key = (await this.#obtain(notary, wanted, false))?.keys.find(wanted);
      if (key && verifyJson(response, notary, key.keyId, key.publicKey)) vouchedFor.push(response);
    }
    return vouchedFor;
  }
}

export const keyring: Service<Keyring> = (server) => new Keyring(server);
