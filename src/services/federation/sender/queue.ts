import { destinationEdus, destinations } from '../../../projections/views/destinations.js';
import type { Pacer } from '../../../support/pacer.js';
import { randomLetters } from '../../../support/random.js';
import type { Homeserver } from '../../context/homeserver.js';
import { Backoffs, retryAtMs } from '../../peers/backoff.js';
import { FederationClient, RemoteError } from '../../peers/client.js';
import { federatesWith } from '../../peers/server-lists.js';
import { MAX_EDUS_PER_TRANSACTION } from '../edu.js';
import { backlogOf } from './backlog.js';
import { type Cargo, type EphemeralEdu, MAX_PDUS_PER_TRANSACTION, pack } from './transaction.js';

const MAX_WAITING_PDUS = 12_000;
const MAX_WAITING_EPHEMERAL = 1000;
const MAX_EXPIRED_AT_ONCE = 1000;
const TIMEOUT_MS = 120_000;
const RETRY_AFTER_FAULT_MS = 1000;
const MAX_REFUSALS = 3;

/** What the queues of one sender share. */
export interface SenderContext {
  readonly server: Homeserver;
  readonly signal: AbortSignal;
  readonly pacer: Pacer;
  /** Every PDU up to this position has been offered to the queues, and none after it. */
  readonly offered: number;
  /** Books a time, from now on, at which a server that has been failing may be tried again. */
  bookRetry(): number;
  settle(destination: string, pduPosition: number, eduPositions: readonly number[]): void;
}

/** A transaction keeps its ID until it is taken, so that the destination can tell a repeat. */
interface Transaction {
  readonly id: string;
  cargo: Cargo;
  refusals: number;
}

/** Whether the destination objects to the transaction itself, so that no number of tries will get it through. */
const isRefusedForGood = (error: unknown): boolean =>
  error instanceof RemoteError &&
  (error.remoteStatus === 413 || ['M_BAD_JSON', 'M_NOT_JSON', 'M_TOO_LARGE'].includes(error.errcode));

/** Sends to one destination, a transaction at a time. All that it holds, ephemeral EDUs aside, is in the views too. */
export class DestinationQueue {
  #pdus: number[] = [];
  #ephemeral: EphemeralEdu[] = [];
  /** While set, `#pdus` is not kept up, and is read from the views when the destination is next tried. */
  #isBehind = true;
  #mayHaveEdus = true;
  #lastPdu = 0;
  #lastEdu = 0;
  #transaction: Transaction | undefined;
  #sleep: { readonly timer: NodeJS.Timeout; readonly untilMs: number } | undefined;
  #running: Promise<void> | undefined;
  #isWoken = false;
  #hasBookedRetry = false;
  /** No EDU expires before this. */
  #firstExpiryMs = 0;

  constructor(
    readonly sender: SenderContext,
    readonly destination: string,
  ) {}

  offerPdu(position: number): void {
    if (!this.#isBehind && this.#pdus.push(position) > MAX_WAITING_PDUS) this.#fallBehind();
    this.#run();
  }

  offerEdu(): void {
    this.#mayHaveEdus = true;
    this.#run();
  }

  offerEphemeral(edu: EphemeralEdu): void {
    if (this.#sleep && this.#sleep.untilMs > edu.expiresMs) return;
    if (this.#ephemeral.push(edu) > MAX_WAITING_EPHEMERAL) this.#ephemeral.shift();
    this.#run();
  }

  /** Finds out from the views what is owed. */
  restart(): void {
    this.#fallBehind();
    this.#run();
  }

  /** Looks at the back-off again, and for work. */
  wake(): void {
    clearTimeout(this.#sleep?.timer);
    this.#sleep = undefined;
    this.#run();
  }

  /** Call it once the sender's signal has aborted. */
  async close(): Promise<void> {
    await this.#running;
    clearTimeout(this.#sleep?.timer);
  }

  #run(): void {
    const { server, signal } = this.sender;
    this.#isWoken = true;
    if (this.#running || this.#sleep || signal.aborted) return;
    this.#running = this.#drain()
      .catch((err: unknown) => {
        if (!signal.aborted) server.logger.error({ err, destination: this.destination }, 'Sending failed');
        this.#sleepUntil(Date.now() + RETRY_AFTER_FAULT_MS);
      })
      .finally(() => {
        this.#running = undefined;
        if (this.#isWoken) this.#run();
      });
  }

  async #drain(): Promise<void> {
    const { server, signal, pacer } = this.sender;
    while (!signal.aborted) {
      this.#isWoken = false;
      const hasWork = this.#transaction || this.#pdus.length > 0 || this.#ephemeral.length > 0;
      if (!hasWork && !this.#isBehind && !this.#mayHaveEdus) return;
      const backoff = await server.service(Backoffs).of(this.destination);
      if (Date.now() < retryAtMs(backoff)) {
        if (this.#isWoken) continue;
        return this.#sleepUntil(retryAtMs(backoff));
      }
      if (this.#isWoken && backoff.retryLastMs !== 0) continue;
      // A server that has answered since the start does not wait among the dead ones.
      const seemsAlive = backoff.retryLastMs === 0 || this.#lastPdu > 0;
      const bookedMs = seemsAlive || this.#hasBookedRetry ? 0 : this.sender.bookRetry();
      this.#hasBookedRetry = bookedMs > Date.now();
      if (this.#hasBookedRetry) return this.#sleepUntil(bookedMs);
      await pacer.turn(backoff.retryLastMs !== 0);
      if (signal.aborted) return;
      this.#transaction ??= await this.#nextTransaction();
      if (this.#transaction) await this.#try(this.#transaction);
    }
  }

  #sleepUntil(untilMs: number): void {
    this.#fallBehind();
    this.#sleep = { timer: setTimeout(() => this.wake(), untilMs - Date.now()), untilMs };
  }

  #fallBehind(): void {
    this.#isBehind = true;
    this.#mayHaveEdus = true;
    this.#pdus = [];
  }

  async #catchUp(): Promise<void> {
    const { views } = this.sender.server;
    const { offered } = this.sender;
    this.#isBehind = false;
    this.#pdus = [];
    const delivered = Math.max(this.#lastPdu, (await views.get(destinations, [this.destination]))?.delivered ?? 0);
    const backlog = await backlogOf(views, this.destination, [delivered + 1, offered]);
    if (!this.#isBehind) this.#pdus = backlog.concat(this.#pdus);
  }

  async #nextTransaction(): Promise<Transaction | undefined> {
    if (this.#isBehind) await this.#catchUp();
    // Ephemeral EDUs get up to a fifth of a transaction, however many others wait.
    const limit = MAX_EDUS_PER_TRANSACTION - Math.min(this.#ephemeral.length, MAX_EDUS_PER_TRANSACTION / 5);
    let edus: number[] = [];
    if (this.#mayHaveEdus) {
      this.#mayHaveEdus = false;
      edus = (await this.#waitingEdus(limit)).map(({ key }) => key[1]);
      this.#mayHaveEdus ||= edus.length === limit;
    }
    const pdus = this.#pdus.slice(0, MAX_PDUS_PER_TRANSACTION);
    const ephemeral = this.#ephemeral.splice(0, MAX_EDUS_PER_TRANSACTION - edus.length);
    if (pdus.length + edus.length + ephemeral.length === 0) return undefined;
    return { id: randomLetters(20), cargo: { pdus, edus, ephemeral }, refusals: 0 };
  }

  #waitingEdus(limit: number): Promise<{ key: [string, number]; value: number }[]> {
    const range = { prefix: [this.destination], after: [this.destination, this.#lastEdu], limit };
    return this.sender.server.views.scan(destinationEdus, range);
  }

  async #try(transaction: Transaction): Promise<void> {
    const { server, signal } = this.sender;
    const { destination } = this;
    const { cargo, body } = await pack(server, destination, transaction.cargo);
    this.sender.pacer.charge(body?.length ?? 0);
    this.#ephemeral.unshift(...transaction.cargo.ephemeral.slice(cargo.ephemeral.length));
    this.#mayHaveEdus ||= cargo.edus.length < transaction.cargo.edus.length;
    transaction.cargo = cargo;
    try {
      const path = `/_matrix/federation/v1/send/${transaction.id}`;
      const request = { destination, path, body, signal, timeoutMs: TIMEOUT_MS, ignoreBackoff: true };
      // What is owed to a server that the operator has shut out is given up.
      if (body && federatesWith(server.settings, destination))
        await server.service(FederationClient).request({ method: 'PUT', ...request });
    } catch (err) {
      if (signal.aborted) return;
      if (!isRefusedForGood(err) || ++transaction.refusals < MAX_REFUSALS) return this.#failed(err);
      server.logger.warn({ err, destination }, 'A server keeps refusing a transaction, which is given up');
    }
    this.#transaction = undefined;
    this.#settle(cargo.pdus.at(-1) ?? 0, cargo.edus);
  }

  async #failed(err: unknown): Promise<void> {
    const { server } = this.sender;
    server.logger.debug({ err, destination: this.destination }, 'A transaction was not taken');
    await server.service(Backoffs).failed(this.destination);
    if (Date.now() < this.#firstExpiryMs) return;
    const [nowMs, lifetimeMs] = [Date.now(), server.settings.federation.edu_lifetime_ms];
    const oldestKeptMs = nowMs - lifetimeMs;
    const [oldest] = await this.#waitingEdus(1);
    this.#firstExpiryMs = (oldest?.value ?? nowMs) + lifetimeMs;
    if (!oldest || oldest.value >= oldestKeptMs) return;
    const waiting = await this.#waitingEdus(MAX_EXPIRED_AT_ONCE);
    const firstKept = waiting.findIndex(({ value }) => value >= oldestKeptMs);
    const expired = waiting.slice(0, firstKept < 0 ? undefined : firstKept).map(({ key }) => key[1]);
    server.logger.warn(
      { destination: this.destination, edus: expired.length },
      'EDUs waited too long, and are given up',
    );
    this.#transaction = undefined;
    this.#fallBehind();
    this.#settle(0, expired);
  }

  #settle(pduPosition: number, edus: readonly number[]): void {
    this.#lastPdu = Math.max(this.#lastPdu, pduPosition);
    this.#lastEdu = edus.at(-1) ?? this.#lastEdu;
    this.#pdus.splice(0, this.#pdus.findLastIndex((position) => position <= pduPosition) + 1);
    if (pduPosition > 0 || edus.length > 0) this.sender.settle(this.destination, pduPosition, edus);
  }
}
