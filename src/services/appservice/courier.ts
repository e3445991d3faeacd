import { recordAppServiceProgress } from '../../ingest/deciders/app-services.js';
import { clearInbox } from '../../ingest/deciders/to-device.js';
import type { LogRecord } from '../../log/record.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import type { JsonObject } from '../../matrix/json.js';
import { type AppServiceProgress, appServiceProgress } from '../../projections/views/app-services.js';
import { Lanes } from '../../support/lanes.js';
import { messageOf } from '../../support/operator-error.js';
import { randomLetters } from '../../support/random.js';
import { pause } from '../../support/waiting.js';
import type { Homeserver } from '../context/homeserver.js';
import type { AppService } from './app-service.js';
import { deviceListItems } from './device-lists.js';
import { Interest } from './interest.js';
import { KeyCounter } from './key-counts.js';
import { Notices } from './notices.js';
import { callService, reachedTopic } from './requests.js';
import { type Item, namesUser, transactionBody } from './transaction.js';

const MAX_ITEMS = 100;
const MAX_NAMED_USERS = 1000;
const MAX_CHARACTERS = 256 * 1024;
const TIMEOUT_MS = 60_000;
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 60_000;
/** Progress through records that concern nobody is written this seldom. A restart reads them again. */
const RECORD_EVERY = 10_000;

const settled = (delivered: number): AppServiceProgress => ({ delivered, offered: 0, transactionId: '' });

/** Sends one service its transactions: in the order of the log, one at a time, each until it is acknowledged. */
export class Courier {
  readonly #interest: Interest;
  readonly #line = new Lanes();
  /** A service that is new gets what happens from now on. */
  readonly #startPosition: number;
  #recorded = settled(0);
  #acknowledged = 0;
  /** Only for a service that wants keys. */
  #counter: KeyCounter | undefined;

  constructor(
    readonly server: Homeserver,
    readonly service: AppService,
    readonly signal: AbortSignal,
  ) {
    this.#interest = new Interest(server, service);
    this.#startPosition = server.views.position;
  }

  async followLog(): Promise<void> {
    const { views } = this.server;
    const recorded = await views.get(appServiceProgress, [this.service.id]);
    if (recorded) this.#recorded = recorded;
    else await this.#record(settled(this.#startPosition));
    if (this.service.wantsKeys) this.#counter = await KeyCounter.open(this.server, this.service);

    let { delivered } = this.#recorded;
    let items: Item[] = [];
    let characters = 0;
    // What has piled up during one transaction goes into the next together.
    let horizon = views.position;
    for await (const records of views.follow(delivered + 1, this.signal)) {
      for (const record of records) {
        for (const item of await this.#itemsFor(record)) {
          items.push(item);
          if (!namesUser(item)) characters += stringifyJson(item.event).length;
        }
        const { position } = record;
        const { offered } = this.#recorded;
        const isFull = items.length >= MAX_ITEMS || characters >= MAX_CHARACTERS;
        const isLast = record === records.at(-1) && position >= horizon;
        if (position < offered || !(position === offered || isFull || isLast)) continue;
        await this.#deliver(items, delivered, position);
        [delivered, items, characters, horizon] = [position, [], 0, views.position];
      }
    }
  }

  /** Typing and presence are not in the log. They go in transactions of their own, and are tried once. */
  async followNotices(): Promise<void> {
    for await (const items of new Notices(this.#interest).batches(MAX_ITEMS, this.signal)) {
      // Services know a repeated transaction by the last ID that they saw, so nothing may come between two tries.
      await this.#line.run('', async () => {
        const progress = await this.server.views.get(appServiceProgress, [this.service.id]);
        if (progress && progress.offered > this.#acknowledged) return;
        await this.#try(`notices-${randomLetters(12)}`, transactionBody(this.service, items));
      });
    }
  }

  async #itemsFor(record: LogRecord): Promise<Item[]> {
    const item = await this.#interest.itemFor(record);
    const items = item ? [item] : [];
    if (!this.#counter) return items;
    return [...items, ...this.#counter.itemsFor(record), ...(await deviceListItems(this.#interest, record))];
  }

  async #deliver(items: readonly Item[], delivered: number, through: number): Promise<void> {
    const recorded = this.#recorded;
    if (items.length === 0) {
      if (recorded.offered > 0 || through - recorded.delivered >= RECORD_EVERY) await this.#record(settled(through));
      return;
    }
    const named = items.filter(namesUser);
    const surplus = named.splice(0, Math.max(0, named.length - MAX_NAMED_USERS));
    await this.#line.run('', async () => {
      if (through !== recorded.offered) {
        // One join can name a whole room. Naming a user twice does no harm, so these need no record of their own.
        while (surplus.length > 0) await this.#insist(`users-${randomLetters(12)}`, surplus.splice(0, MAX_NAMED_USERS));
        await this.#record({ delivered, offered: through, transactionId: `${through}-${randomLetters(8)}` });
      }
      await this.#insist(this.#recorded.transactionId, [...items.filter((item) => !namesUser(item)), ...named]);
      this.#acknowledged = through;
    });
    await this.#clearInboxes(items);
  }

  async #insist(transactionId: string, items: readonly Item[]): Promise<void> {
    const body = transactionBody(this.service, items, await this.#counter?.report(items));
    for (let waitMs = FIRST_RETRY_MS; !(await this.#try(transactionId, body)); ) {
      await this.#backOff(waitMs);
      waitMs = Math.min(waitMs * 2, LAST_RETRY_MS);
    }
  }

  /** Devices that belong to the service alone and get their keys this way never sync, so nothing else acknowledges. */
  async #clearInboxes(items: readonly Item[]): Promise<void> {
    const { server, service } = this;
    if (!service.wantsKeys) return;
    const messages = items.filter((item) => item.list === 'to_device');
    const latest = new Map(messages.map((item) => [`${item.userId} ${item.deviceId}`, item]));
    const own = [...latest.values()].filter(
      ({ userId }) => userId === service.senderId || service.reservesUser(userId),
    );
    await Promise.all(
      own.map(({ userId, deviceId, position }) => server.submit(clearInbox, { userId, deviceId, through: position })),
    );
  }

  async #try(transactionId: string, body: JsonObject): Promise<boolean> {
    const { service, signal } = this;
    const request = {
      method: 'PUT',
      path: `/transactions/${transactionId}`,
      body,
      timeoutMs: TIMEOUT_MS,
      signal,
    } as const;
    const cause = await callService(service, request).then(
      ({ ok, status }) => (ok ? undefined : `status ${status}`),
      messageOf,
    );
    signal.throwIfAborted();
    if (cause !== undefined)
      this.server.logger.warn({ appService: service.id, cause }, 'An application service took no transaction');
    return cause === undefined;
  }

  /** A ping that gets through ends the wait. */
  async #backOff(waitMs: number): Promise<void> {
    const over = new AbortController();
    const end = (): void => over.abort();
    const stopListening = this.server.bus.subscribe(reachedTopic, (id) => id === this.service.id && end());
    this.signal.addEventListener('abort', end);
    await pause(waitMs, over.signal);
    this.signal.removeEventListener('abort', end);
    stopListening();
  }

  async #record(progress: AppServiceProgress): Promise<void> {
    await this.server.submit(recordAppServiceProgress, { appServiceId: this.service.id, ...progress });
    this.#recorded = progress;
  }
}
