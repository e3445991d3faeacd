import { type MatrixError, unavailable } from '../../../matrix/errors.js';
import { asArray, asString, isObject, type JsonObject } from '../../../matrix/json.js';
import { signaturesBy, verifyJson } from '../../../matrix/signing.js';
import { type Deferred, deferred } from '../../../support/deferred.js';
import { inSlices } from '../../../support/slices.js';
import { Slots } from '../../../support/slots.js';
import { turnBudget } from '../../../support/turn-budget.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient, RemoteError } from '../client.js';
import { recordResponse, throwIfOwnFault } from './responses.js';

const KEYS_PER_REQUEST = 1000;
/** For a notary that finds that too many. */
const KEYS_PER_SMALL_REQUEST = 100;
const REQUESTS_AT_ONCE = 16;
const MAX_WAITING_REQUESTS = 200;
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
const MAX_RESPONSES_FOR_A_SERVER = 64;
const MAX_NOTARY_KEYS = 4;
const RESPONSES_PER_SLICE = 100;
/** How long needs are gathered for one request: briefly for a lone one, and longer while they keep coming. */
const [FIRST_GATHERING_MS, LATER_GATHERING_MS] = [5, 100];

export interface KeyNeed {
  readonly serverName: string;
  readonly keyId: string;
  readonly validAtMs: number;
}

interface Batch {
  readonly needs: KeyNeed[];
  readonly done: Deferred<void>;
}

function queryFor(needs: readonly KeyNeed[]): JsonObject {
  const byServer = new Map<string, JsonObject>();
  // Asked for no key in particular, Synapse answers only from its cache.
  for (const { serverName, keyId, validAtMs } of needs) {
    byServer.set(serverName, { ...byServer.get(serverName), [keyId]: { minimum_valid_until_ts: validAtMs } });
  }
  return { server_keys: Object.fromEntries(byServer) };
}

/** One trusted key server. It is asked for many keys in a request. */
export class Notary {
  readonly #slots = new Slots(REQUESTS_AT_ONCE);
  readonly #recording = new Set<Promise<void>>();
  #open: Batch | undefined;
  #unanswered = 0;

  constructor(
    readonly server: Homeserver,
    readonly name: string,
    /** The notary's own present key, which only it can give. */
    readonly keyOfNotary: (keyId: string) => Promise<string | undefined>,
  ) {}

  /** Resolves when whatever the notary has of this key is in the log. */
  async fetch(need: KeyNeed, amongMany: boolean): Promise<void> {
    const batch = this.#open ?? this.#begin(amongMany || this.#unanswered > 0);
    if (batch.needs.push(need) === KEYS_PER_REQUEST) this.#open = undefined;
    return batch.done.promise;
  }

  /** Resolves when the answers that have come are in the log. */
  async caughtUp(): Promise<void> {
    if (this.#recording.size > 0) await Promise.allSettled(this.#recording);
  }

  #begin(isBusy: boolean): Batch {
    if (this.#slots.waiting >= MAX_WAITING_REQUESTS) throw unavailable('Too many keys are being fetched just now');
    const batch: Batch = { needs: [], done: deferred() };
    const send = (): Promise<void> => {
      if (this.#open === batch) this.#open = undefined;
      this.#unanswered++;
      return this.#ask(batch.needs).finally(() => this.#unanswered--);
    };
    setTimeout(
      () => this.#slots.run(send).then(batch.done.resolve, batch.done.reject),
      isBusy ? LATER_GATHERING_MS : FIRST_GATHERING_MS,
    );
    this.#open = batch;
    return batch;
  }

  async #ask(needs: readonly KeyNeed[]): Promise<void> {
    const { server, name: destination } = this;
    const request = { destination, path: '/_matrix/key/v2/query', body: queryFor(needs), maxBytes: MAX_ANSWER_BYTES };
    let answer: JsonObject;
    try {
      answer = await server.service(FederationClient).request({ ...request, method: 'POST' });
    } catch (err) {
      throwIfOwnFault(server, err);
      const isTooLarge =
        err instanceof RemoteError ? err.remoteStatus === 413 : (err as MatrixError).errcode === 'M_TOO_LARGE';
      if (!isTooLarge || needs.length <= KEYS_PER_SMALL_REQUEST) {
        server.logger.warn({ err, notary: destination }, 'A trusted key server gave no answer');
        return;
      }
      return inSlices(needs, (slice) => this.#ask(slice), KEYS_PER_SMALL_REQUEST);
    }
    const recording = this.#record(needs, asArray(answer.server_keys).filter(isObject));
    this.#recording.add(recording);
    await recording.finally(() => this.#recording.delete(recording));
  }

  async #record(needs: readonly KeyNeed[], responses: readonly JsonObject[]): Promise<void> {
    const byServer = new Map<string, JsonObject[]>(needs.map(({ serverName }) => [serverName, []]));
    for (const response of responses) {
      const others = byServer.get(asString(response.server_name) ?? '');
      if (others && others.length < MAX_RESPONSES_FOR_A_SERVER) others.push(response);
    }
    const notaryKeys = new Map<string, Promise<string | undefined>>();
    const isVouchedFor = async (response: JsonObject): Promise<boolean> => {
      for (const keyId of Object.keys(signaturesBy(response, this.name)).slice(0, MAX_NOTARY_KEYS)) {
        if (!notaryKeys.has(keyId)) notaryKeys.set(keyId, this.keyOfNotary(keyId));
        const key = await notaryKeys.get(keyId);
        await turnBudget.spent();
        if (key && verifyJson(response, this.name, keyId, key)) return true;
      }
      return false;
    };
    const recordAll = async ([serverName, given]: [string, JsonObject[]]): Promise<void> => {
      for (const response of given) {
        if (await isVouchedFor(response)) await recordResponse(this.server, serverName, response, this.name);
      }
    };
    await inSlices([...byServer], async (slice) => void (await Promise.all(slice.map(recordAll))), RESPONSES_PER_SLICE);
  }
}
