import { LRUCache } from 'lru-cache';
import { settleHeldPdus } from '../../ingest/deciders/unjudged-pdus.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import { MatrixError, unavailable } from '../../matrix/errors.js';
import { isRoomId } from '../../matrix/identifiers.js';
import { isObject, type Json, type JsonObject } from '../../matrix/json.js';
import { sha256 } from '../../matrix/signing.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { holdPdus } from '../../services/federation/receive/held.js';
import { type PduResults, receivePdus } from '../../services/federation/receive/receive.js';
import { within } from '../../support/within.js';
import { receiveEdus } from './receive-edus.js';

const REMEMBERED_BYTES = 4 * 1024 * 1024;
const REMEMBERED_MS = 3_600_000;
const RESULT_BYTES = 200;
/** A room that takes longer goes on in the background, so that the sender's other rooms move again. */
const ANSWER_WITHIN_MS = 20_000;
const CLOSING_MS = 5000;
const MAX_UNFINISHED_PER_ORIGIN = 16;

export interface Transaction {
  readonly pdus: readonly Json[];
  readonly edus: readonly Json[];
}

function byRoom(pdus: readonly Json[]): Map<string, JsonObject[]> {
  const rooms = new Map<string, JsonObject[]>();
  for (const pdu of pdus) {
    if (isObject(pdu) && isRoomId(pdu.room_id)) rooms.set(pdu.room_id, [...(rooms.get(pdu.room_id) ?? []), pdu]);
  }
  return rooms;
}

/** The transactions that other servers send. One that is repeated gets its first answer, and is not handled again. */
export class InboundTransactions {
  readonly #answers = new LRUCache<string, Promise<JsonObject>>({ maxSize: REMEMBERED_BYTES, ttl: REMEMBERED_MS });
  readonly #unfinished = new Map<string, number>();
  readonly #working = new Set<Promise<unknown>>();

  constructor(
    readonly server: Homeserver,
    readonly answerWithinMs = ANSWER_WITHIN_MS,
  ) {}

  receive(origin: string, txnId: string, transaction: Transaction): Promise<JsonObject> {
    // With the content, because a server that has lost its memory may use an ID again for something new.
    const key = sha256(stringifyJson([origin, txnId, transaction]));
    let answer = this.#answers.get(key);
    if (!answer) {
      answer = this.#answer(origin, transaction);
      this.#answers.set(key, answer, { size: (transaction.pdus.length + 1) * RESULT_BYTES });
      answer.catch(() => this.#answers.delete(key));
    }
    return answer;
  }

  /** Rooms that are still at work must not outlast the views. Stopping has cut off what they ask. */
  async close(): Promise<void> {
    await within(CLOSING_MS, Promise.all(this.#working));
  }

  async #answer(origin: string, { pdus, edus }: Transaction): Promise<JsonObject> {
    const { server } = this;
    if ((this.#unfinished.get(origin) ?? 0) >= MAX_UNFINISHED_PER_ORIGIN) {
      throw new MatrixError(429, 'M_LIMIT_EXCEEDED', 'Earlier transactions are still being handled');
    }
    this.#count(origin, 1);
    const results: PduResults = new Map();
    const unfinished = byRoom(pdus);
    const work = new Map(
      [...unfinished].map(([roomId, list]) => {
        const handled = this.#handle(origin, roomId, list, results).then(() => unfinished.delete(roomId));
        return [roomId, handled];
      }),
    );
    const settled = Promise.allSettled(work.values()).then(() => this.#count(origin, -1));
    this.#working.add(settled);
    void settled.then(() => this.#working.delete(settled));
    await within(
      this.answerWithinMs,
      settled.then(() => Promise.all(work.values())),
    );
    // The answer tells the sender never to send these again.
    const hold = async ([roomId, list]: [string, JsonObject[]]): Promise<void> => {
      const positions = await holdPdus(server, origin, roomId, list);
      if (positions.length === 0) return;
      // What fails here stays held, and is tried again.
      work
        .get(roomId)
        ?.then(() => server.submit(settleHeldPdus, { positions }))
        .catch(() => {});
    };
    await Promise.all([...unfinished].map(hold));
    // After the PDUs, since a receipt may name one of them.
    await receiveEdus(server, origin, edus);
    return { pdus: Object.fromEntries(results) };
  }

  /** It throws if the PDUs should come again. */
  async #handle(origin: string, roomId: string, pdus: readonly JsonObject[], results: PduResults): Promise<void> {
    const { server } = this;
    try {
      const isSettled = await receivePdus(server, origin, roomId, pdus, results);
      // Stopping cuts off the requests for keys and missing events.
      if (!isSettled && server.stopping.aborted) throw unavailable('This server is stopping');
    } catch (err) {
      if (err instanceof MatrixError && err.status >= 503) throw err;
      // Sending this again would only fail again, and keep all else from that server waiting behind it.
      server.logger.error({ err, origin, roomId }, "A transaction's PDUs could not be handled");
    }
  }

  #count(origin: string, change: number): void {
    const count = (this.#unfinished.get(origin) ?? 0) + change;
    if (count > 0) this.#unfinished.set(origin, count);
    else this.#unfinished.delete(origin);
  }
}
