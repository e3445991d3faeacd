import { removePusher } from '../../ingest/deciders/pushers.js';
import { asObject, asString, type JsonObject } from '../../matrix/json.js';
import type { Pusher } from '../../projections/views/push.js';
import { MAIN_THREAD, NOTHING_READ, readMarks } from '../../projections/views/read-marks.js';
import type { Lanes } from '../../support/lanes.js';
import { pause } from '../../support/waiting.js';
import type { Homeserver } from '../context/homeserver.js';
import { callGateway, type PushOutcome } from './gateway.js';
import type { Alert } from './judge.js';
import { badgeOf, badgePayload, eventPayload } from './payload.js';
import { Reading } from './reading.js';

const MAX_WAITING = 100;
const MAX_AGE_MS = 24 * 60 * 60 * 1000;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 10 * 60 * 1000;
const CALLS_PER_GATEWAY = 16;

export interface Push {
  readonly position: number;
  /** When the event was recorded. */
  readonly timeMs: number;
  readonly alert: Alert;
}

/** What the queues of one dispatcher share. */
export interface QueueHost {
  readonly server: Homeserver;
  readonly gateways: Lanes;
  onProgress(): void;
}

/** Sends one pusher's pushes in order, so that a gateway that is down holds up no other. */
export class PusherQueue {
  readonly waiting: Push[] = [];
  /** Resolves when nothing is being sent. */
  idle: Promise<void> | undefined;
  readonly #stopper = new AbortController();
  #badgeDue = false;
  #lastBadge: number | undefined;

  constructor(
    readonly host: QueueHost,
    readonly userId: string,
    readonly keyDigest: string,
    readonly pusher: Pusher,
  ) {}

  add(push: Push): void {
    if (this.waiting.push(push) > MAX_WAITING) this.waiting.shift();
    this.#start();
  }

  /** The user has read something, so the number on the app's icon may have changed. */
  refreshBadge(): void {
    if (this.#lastBadge === 0) return;
    this.#badgeDue = true;
    this.#start();
  }

  stop(): void {
    this.#stopper.abort();
  }

  #start(): void {
    this.idle ??= this.#drain();
  }

  async #drain(): Promise<void> {
    const { signal } = this.#stopper;
    await undefined; // lets `#start` note that this runs first
    for (let delayMs = FIRST_RETRY_MS; !signal.aborted && (this.waiting.length > 0 || this.#badgeDue); ) {
      const [push] = this.waiting;
      this.#badgeDue &&= push !== undefined;
      const outcome = await this.#send(push).catch((err: unknown): PushOutcome => {
        if (!signal.aborted) this.host.server.logger.warn({ err }, 'A push failed');
        return 'failed';
      });
      if (outcome === 'failed' && push) {
        await pause(delayMs, signal);
        delayMs = Math.min(delayMs * 2, LONGEST_RETRY_MS);
      } else if (push) {
        delayMs = FIRST_RETRY_MS;
        if (this.waiting[0] === push) this.waiting.shift();
        this.host.onProgress();
      }
    }
    this.idle = undefined;
  }

  async #send(push: Push | undefined): Promise<PushOutcome> {
    const { server, gateways } = this.host;
    const { userId, keyDigest, pusher } = this;
    const lane = `${new URL(pusher.details.data.url as string).host} ${pusher.position % CALLS_PER_GATEWAY}`;
    const outcome = await gateways.run(lane, async () => {
      if (this.#stopper.signal.aborted) return 'failed';
      const badge = await badgeOf(server, userId);
      const payload = push
        ? await this.#payloadFor(push, badge)
        : badge !== this.#lastBadge && badgePayload(pusher, badge);
      if (!payload) return 'refused';
      const result = await callGateway(server, pusher.details, payload, this.#stopper.signal);
      if (result === 'delivered') this.#lastBadge = badge;
      return result;
    });
    if (outcome === 'rejected') {
      await server.submit(removePusher, { userId, keyDigest, position: pusher.position });
      this.stop();
    }
    return outcome;
  }

  /** Undefined if the event has been redacted or read meanwhile, or has waited too long. */
  async #payloadFor({ position, timeMs, alert }: Push, badge: number): Promise<JsonObject | undefined> {
    const { server } = this.host;
    const [event] = await server.rooms.eventsAt([position]);
    if (!event || event.redactedBy || Date.now() - timeMs > MAX_AGE_MS) return undefined;
    const marks = (await server.views.get(readMarks, [this.userId, event.roomId])) ?? NOTHING_READ;
    const relation = asObject(event.pdu.content['m.relates_to']);
    const thread = (relation?.rel_type === 'm.thread' && asString(relation.event_id)) || MAIN_THREAD;
    if (position <= new Reading(this.userId, marks, 0).markOf(thread)) return undefined;
    return eventPayload(server, this, event, alert, badge);
  }
}
