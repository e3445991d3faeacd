import { setMaxListeners } from 'node:events';
import { LRUCache } from 'lru-cache';
import { settleDeliveries } from '../../../ingest/deciders/federation.js';
import type { LogRecord } from '../../../log/record.js';
import { isServerName } from '../../../matrix/identifiers.js';
import { memberChanges } from '../../../projections/pdu-record.js';
import {
  destinations,
  outboundRooms,
  roomDestinations,
  STILL_JOINED,
  type Stay,
} from '../../../projections/views/destinations.js';
import { type Cell, scanAll } from '../../../store/reader.js';
import { Coalescer } from '../../../support/coalescer.js';
import { Pacer } from '../../../support/pacer.js';
import { untilAborted } from '../../../support/waiting.js';
import type { Homeserver } from '../../context/homeserver.js';
import { type EduAudience, ephemeralEdus } from '../edu.js';
import { DestinationQueue, type SenderContext } from './queue.js';

const EPHEMERAL_LIFETIME_MS = 60_000;
/** Each try of a dead server costs a connection. Thousands of them must not take the thread, or the memory. */
const RETRY_SPACING_MS = 40;
const MAX_UNROUTED_EPHEMERAL = 10_000;
const MAX_CACHED_STAYS = 50_000;
const MAX_EDUS_PER_RECORD = 20_000;

type Stays = readonly Cell<[roomId: string, server: string], Stay>[];

interface Progress {
  readonly pduPosition: number;
  readonly eduPositions: readonly number[];
}

/** Follows the log, and offers each PDU and EDU to the queues of the servers that it is for. */
export class Sender implements SenderContext {
  readonly signal: AbortSignal;
  readonly pacer = new Pacer();
  offered: number;
  readonly #stop = new AbortController();
  readonly #queues = new Map<string, DestinationQueue>();
  readonly #progress: Coalescer<Progress>;
  readonly #stays = new LRUCache<string, { readonly changedAt: number; readonly stays: Stays }>({
    maxSize: MAX_CACHED_STAYS,
    sizeCalculation: ({ stays }) => stays.length + 1,
  });
  #routing = Promise.resolve();
  #unrouted = 0;
  #nextRetryMs = 0;

  constructor(readonly server: Homeserver) {
    this.signal = this.#stop.signal;
    setMaxListeners(0, this.signal);
    this.offered = server.views.position;
    this.#progress = new Coalescer(server.logger, {
      delayMs: 200,
      merge: (earlier, later) => ({
        pduPosition: Math.max(earlier.pduPosition, later.pduPosition),
        eduPositions: [...earlier.eduPositions, ...later.eduPositions],
      }),
      write: (changes) => this.#record(changes),
    });
  }

  async run(signal: AbortSignal): Promise<void> {
    const { views, bus } = this.server;
    const unsubscribe = bus.subscribe(ephemeralEdus, ({ audience, json }) => this.#route(audience, json));
    try {
      await this.#untilFederating(signal);
      if (signal.aborted) return;
      this.offered = views.position;
      for await (const { key } of scanAll(views, destinations)) this.#queue(key[0]).restart();
      for await (const records of views.follow(this.offered + 1, signal)) await this.#offer(records);
    } finally {
      unsubscribe();
      this.#stop.abort();
      this.pacer.releaseAll();
      await Promise.all([this.#routing, ...[...this.#queues.values()].map((queue) => queue.close())]);
      await this.#progress.close();
    }
  }

  bookRetry(): number {
    const nowMs = Date.now();
    // No more are booked than there are queues, unless the clock has been set back.
    const bookedMs = Math.min(Math.max(this.#nextRetryMs, nowMs), nowMs + this.#queues.size * RETRY_SPACING_MS);
    this.#nextRetryMs = bookedMs + RETRY_SPACING_MS;
    return bookedMs;
  }

  settle(destination: string, pduPosition: number, eduPositions: readonly number[]): void {
    this.#progress.add(destination, { pduPosition, eduPositions });
  }

  /** Until the first other server appears, a record costs the sender one look. */
  async #untilFederating(signal: AbortSignal): Promise<void> {
    const { server } = this;
    const mayFederate = (record: LogRecord): boolean =>
      record.type === 'PduRecorded'
        ? Boolean(record.body.presentChange?.staged.length) ||
          memberChanges(record).some(({ stateKey }) => !server.isLocal(stateKey))
        : record.type === 'EduQueued' || record.type === 'PartialJoinBegun' || record.type === 'PresentStateMended';
    let stopListening = (): void => {};
    const appeared = new Promise<void>((resolve) => {
      stopListening = server.views.onRecords((records) => {
        if (records.some(mayFederate)) resolve();
      });
    });
    try {
      const known = await server.views.scan(destinations, { limit: 1 });
      if (known.length === 0) await Promise.race([appeared, untilAborted(signal)]);
    } finally {
      stopListening();
    }
  }

  async #offer(records: readonly LogRecord[]): Promise<void> {
    const outbound = records.filter((record) => record.type === 'PduRecorded').filter(({ body }) => body.distribute);
    const roomIds = [...new Set(outbound.map(({ body }) => body.roomId))];
    const rooms = new Map(await Promise.all(roomIds.map(async (id) => [id, await this.#staysIn(id)] as const)));
    for (const { type, body, position } of records) {
      this.offered = position;
      if (type === 'PduRecorded' && body.distribute) {
        for (const server of serversAt(rooms.get(body.roomId) ?? [], position)) this.#queue(server).offerPdu(position);
      } else if (type === 'EduQueued') {
        for (const server of body.destinations) this.#queue(server).offerEdu();
      } else if (type === 'BackoffsChanged') {
        for (const { destination, retryLastMs } of body.backoffs)
          if (retryLastMs === 0) this.#queue(destination).wake();
      }
    }
  }

  /** The view may be ahead of the event in hand. That does no harm, since spans say what held at each position. */
  async #staysIn(roomId: string): Promise<Stays> {
    const room = await this.server.views.get(outboundRooms, [roomId]);
    if (!room) return [];
    const known = this.#stays.get(roomId);
    if (known?.changedAt === room.changedAt) return known.stays;
    const stays = await this.server.views.scan(roomDestinations, { prefix: [roomId] });
    this.#stays.set(roomId, { changedAt: room.changedAt, stays });
    return stays;
  }

  /** One after another, so that "stopped typing" cannot overtake "typing". */
  #route(audience: EduAudience, json: string): void {
    if (this.#unrouted >= MAX_UNROUTED_EPHEMERAL) return;
    this.#unrouted++;
    const edu = { json, expiresMs: Date.now() + EPHEMERAL_LIFETIME_MS };
    this.#routing = this.#routing
      .then(async () => {
        const servers =
          'roomId' in audience ? serversAt(await this.#staysIn(audience.roomId), STILL_JOINED) : audience.destinations;
        for (const server of new Set(servers)) {
          if (server !== this.server.serverName && isServerName(server)) this.#queue(server).offerEphemeral(edu);
        }
      })
      .catch((err: unknown) => this.server.logger.warn({ err }, 'An ephemeral EDU was lost'))
      .finally(() => this.#unrouted--);
  }

  #queue(destination: string): DestinationQueue {
    let queue = this.#queues.get(destination);
    if (!queue) {
      queue = new DestinationQueue(this, destination);
      this.#queues.set(destination, queue);
    }
    return queue;
  }

  /** In as many records as it takes to keep each within a commit's size. */
  async #record(changes: [string, Progress][]): Promise<void> {
    const deliveries = changes.map(([destination, { pduPosition, eduPositions }]) => ({
      destination,
      pduPosition,
      eduPositions: [...eduPositions],
    }));
    for (let rest = deliveries; rest.length > 0; rest = rest.filter(({ eduPositions }) => eduPositions.length > 0)) {
      const share = Math.floor(MAX_EDUS_PER_RECORD / rest.length);
      const part = rest.map((delivery) => ({ ...delivery, eduPositions: delivery.eduPositions.splice(0, share) }));
      await this.server.submit(settleDeliveries, { deliveries: part });
    }
  }
}

function serversAt(stays: Stays, position: number): string[] {
  return stays
    .filter(({ value }) => value.spans.some(([from, through]) => from <= position && position <= through))
    .map(({ key }) => key[1]);
}
