import { createHmac } from 'node:crypto';
import { type DelayAction, scheduleEvent, settleDelayedEvent } from '../../ingest/deciders/delayed-events.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { sha256 } from '../../matrix/signing.js';
import {
  type DelayedEvent,
  delayedEvents,
  delaysByDueTime,
  delaysByUser,
  dueMsOf,
} from '../../projections/views/delayed-events.js';
import { Bell } from '../../support/bell.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { sameSecret } from '../context/secrets.js';
import { CANONICAL_ALIAS, checkCanonicalAlias } from './aliases.js';

const KEY_CHARACTERS = 22;
const DUE_AT_ONCE = 100;
const MAX_SLEEP_MS = 60_000;

/** A delay ID lets anyone manage its event, so the log holds only its first half. The second is a MAC of that. */
export class DelayIds {
  readonly #secret: string;

  constructor({ signingKey, rooms }: Homeserver) {
    this.#secret = signingKey.sign(`engram delayed events ${rooms.logId}`);
  }

  of(key: string): string {
    return key + createHmac('sha256', this.#secret).update(key).digest('base64url').slice(0, KEY_CHARACTERS);
  }
}

export interface Delay {
  readonly roomId: string;
  readonly userId: string;
  readonly type: string;
  readonly stateKey?: string | undefined;
  /** Only the retry of a transaction may leave it out. */
  readonly content: JsonObject | undefined;
  readonly delayMs: number;
  readonly transaction?: { readonly deviceId: string; readonly txnId: string } | undefined;
}

/** Returns the delay ID. */
export async function delayEvent(server: Homeserver, { transaction, ...delay }: Delay): Promise<string> {
  const { roomId, userId, type, stateKey, content = {}, delayMs } = delay;
  const maxDelayMs = server.settings.rooms.max_event_delay_ms;
  if (delayMs > maxDelayMs) {
    throw new MatrixError(400, 'M_UNKNOWN', `An event may be delayed by ${maxDelayMs} ms at most`, {
      'org.matrix.msc4140.errcode': 'M_MAX_DELAY_EXCEEDED',
      'org.matrix.msc4140.max_delay': maxDelayMs,
    });
  }
  if (type === 'm.room.member') throw invalidParam('A change of membership cannot be delayed');
  if (type === CANONICAL_ALIAS && stateKey === '') await checkCanonicalAlias(server, roomId, userId, content);
  const scope = transaction && JSON.stringify([userId, transaction.deviceId, roomId, type, transaction.txnId]);
  const key = scope ? sha256(scope, 'base64url').slice(0, KEY_CHARACTERS) : randomLetters(KEY_CHARACTERS);
  await server.submit(scheduleEvent, { ...delay, key, fromTransaction: scope !== undefined });
  return server.service(DelayIds).of(key);
}

export async function manageDelayedEvent(
  server: Homeserver,
  delayId: string,
  action: Exclude<DelayAction, 'expire'>,
): Promise<void> {
  const key = delayId.slice(0, KEY_CHARACTERS);
  const isGenuine = sameSecret(delayId, server.service(DelayIds).of(key));
  if (!isGenuine || !(await server.submit(settleDelayedEvent, { key, action })))
    throw notFound('There is no such delayed event');
}

/** The soonest first. */
export async function listDelayedEvents(server: Homeserver, userId: string): Promise<JsonObject[]> {
  const keys = (await server.views.scan(delaysByUser, { prefix: [userId] })).map(({ key }) => [key[1]] as const);
  const found = await server.views.getMany(delayedEvents, keys);
  return keys
    .flatMap(([key], index) => (found[index] ? { key, event: found[index] as DelayedEvent } : []))
    .sort((a, b) => dueMsOf(a.event) - dueMsOf(b.event))
    .map(({ key, event }) => ({
      delay_id: server.service(DelayIds).of(key),
      room_id: event.roomId,
      type: event.type,
      state_key: event.stateKey,
      delay_ms: event.delayMs,
      delayed_since_ts: event.runningSinceMs,
      // The same under their earlier names.
      delay: event.delayMs,
      running_since: event.runningSinceMs,
      content: parseJson(event.contentJson),
    }));
}

/** Sends delayed events as they fall due, until the signal aborts. */
export async function sendDelayedEvents(server: Homeserver, signal: AbortSignal): Promise<void> {
  let nextDueMs = 0;
  const bell = new Bell(signal);
  const stopListening = server.views.onRecords((records) => {
    for (const { type, body, timeMs } of records) {
      if (type !== 'DelayedEventScheduled' || timeMs + body.delayMs >= nextDueMs) continue;
      nextDueMs = timeMs + body.delayMs;
      bell.ring();
    }
  });
  try {
    while (!signal.aborted) {
      const waitMs = nextDueMs - Date.now();
      if (waitMs > 0) {
        await bell.wait(Math.min(waitMs, MAX_SLEEP_MS));
        continue;
      }
      nextDueMs = Number.POSITIVE_INFINITY;
      const soonest = await server.views.scan(delaysByDueTime, { limit: DUE_AT_ONCE });
      const due = soonest.filter(({ key }) => key[0] <= Date.now());
      for (const { value: key } of due)
        if (!signal.aborted) await server.submit(settleDelayedEvent, { key, action: 'expire' });
      nextDueMs = Math.min(nextDueMs, soonest[0]?.key[0] ?? nextDueMs);
    }
  } finally {
    stopListening();
    bell.close();
  }
}
