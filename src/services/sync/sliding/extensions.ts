import { asArray, asObject, type Json, type JsonObject } from '../../../matrix/json.js';
import { GLOBAL } from '../../../projections/views/account-data.js';
import { receiptsAfter } from '../../../projections/views/receipts.js';
import { deviceKeyCounts, deviceListChanges, toDeviceMessages } from '../../encryption/sync.js';
import { keptOf, type SyncCursor } from '../cursor.js';
import type { Attempt } from '../live/long-poll.js';
import { Typing } from '../live/typing.js';
import { accountDataEvents } from '../streams/account-data.js';
import { receiptEvent } from '../streams/receipts.js';
import { subscriptionsBetween } from '../streams/thread-subscriptions.js';
import type { RoomExtensionName } from './connections.js';
import { type ListedRoom, mayHaveChanged, type SlidingContext } from './context.js';
import type { WindowRoom } from './lists.js';
import type { SlidingRequest } from './request.js';
import { THREAD_SUBSCRIPTIONS } from './request.js';

type Wanted = NonNullable<SlidingRequest['extensions']>;
type Part = Promise<Attempt<JsonObject>>;

/** Has a token of its own, which outlives the connection. One that this server did not make acknowledges nothing. */
async function toDevice(context: SlidingContext, { since, limit }: NonNullable<Wanted['to_device']>): Part {
  const { server, now } = context;
  const [, position = 0, epoch = 0] = /^d1_(\d{1,15})_(\d{1,16})$/.exec(since ?? '') ?? [];
  const delivered = await keptOf(server, Number(position), Number(epoch));
  const batch = await toDeviceMessages(server, context, delivered, now.position, limit ?? undefined);
  return {
    isNews: batch.events.length > 0,
    answer: { next_batch: `d1_${batch.position}_${now.epoch}`, events: batch.events },
  };
}

async function e2ee(context: SlidingContext): Part {
  const { server, userId, since, now } = context;
  const [keys, lists] = await Promise.all([
    deviceKeyCounts(server, context),
    since && deviceListChanges(server, userId, since.position, now.position),
  ]);
  return {
    isNews: lists !== undefined && lists.changed.length + lists.left.length > 0,
    answer: {
      device_one_time_keys_count: keys.oneTime,
      device_unused_fallback_key_types: keys.unusedFallbacks as string[],
      device_lists: lists,
    },
  };
}

async function threadSubscriptions({ server, userId, since, now }: SlidingContext, limit: number | undefined): Part {
  const range = { after: since?.position ?? 0, through: now.position, limit };
  const { changes, rest } = await subscriptionsBetween(server.views, userId, range);
  return { isNews: rest !== undefined || Object.keys(changes).length > 0, answer: { ...changes, prev_batch: rest } };
}

/** Asks `read` about each room in the extension's scope that may have changed since the client last had it. */
async function perRoom(
  context: SlidingContext,
  name: RoomExtensionName,
  scope: readonly ListedRoom[],
  read: (room: ListedRoom, since: SyncCursor | undefined) => Promise<Json | undefined> | Json | undefined,
): Part {
  const { connection, progress, now } = context;
  const rooms: JsonObject = {};
  const stale = scope.filter((room) => mayHaveChanged(room, connection.rooms.get(room.roomId)?.[name]));
  await Promise.all(
    stale.map(async (room) => {
      const sent = connection.rooms.get(room.roomId)?.[name];
      const value = await read(room, sent && room.own.joinedAt <= sent.position ? sent : undefined);
      if (value !== undefined) rooms[room.roomId] = value;
      progress.note(room.roomId, { [name]: now });
    }),
  );
  return { isNews: Object.keys(rooms).length > 0, answer: { rooms } };
}

async function accountData(context: SlidingContext, scope: readonly ListedRoom[]): Part {
  const { server, userId, connection, now } = context;
  const global: JsonObject[] = await accountDataEvents(
    server.views,
    [userId, GLOBAL],
    connection.accountDataAt ?? 0,
    now.position,
  );
  const rules = context.push.rulesEvent(connection.accountDataAt);
  if (rules) global.push(rules);
  context.progress.accountDataAt = now.position;
  const { isNews, answer } = await perRoom(context, 'account_data', scope, async ({ roomId }, since) => {
    const events = await accountDataEvents(server.views, [userId, roomId], since?.position ?? 0, now.position);
    return events.length > 0 ? events : undefined;
  });
  return { isNews: isNews || global.length > 0, answer: { global, ...answer } };
}

/** With a fresh timeline come the user's own receipts and those for its events. After that, every new one. */
function receipts(context: SlidingContext, scope: readonly ListedRoom[], rooms: JsonObject): Part {
  const { server, userId, ignored, now, connection } = context;
  const reader = { userId, ignored, through: now.position };
  const isFresh = (roomId: string): boolean => {
    const data = asObject(rooms[roomId]);
    return data?.initial === true || data?.unstable_expanded_timeline === true;
  };
  const due = scope.map((room) =>
    isFresh(room.roomId) ? { ...room, changedAt: { position: Number.POSITIVE_INFINITY, stamp: 0 } } : room,
  );
  return perRoom(context, 'receipts', due, async ({ roomId }, since) => {
    if (!isFresh(roomId)) return receiptEvent(await receiptsAfter(server.views, roomId, since?.position ?? 0), reader);
    const shown = new Set(asArray(asObject(rooms[roomId])?.timeline).map((event) => asObject(event)?.event_id));
    const sentAt = connection.rooms.get(roomId)?.receipts?.position ?? now.position;
    const all = await receiptsAfter(server.views, roomId, 0);
    return receiptEvent(
      all.filter((one) => one.userId === userId || shown.has(one.eventId) || one.position > sentAt),
      reader,
    );
  });
}

function scopeOf({ lists, rooms }: NonNullable<Wanted['typing']>, window: readonly WindowRoom[]): ListedRoom[] {
  const takes = (names: readonly string[] | null | undefined, name: string): boolean =>
    !names || names.includes('*') || names.includes(name);
  return window
    .filter(
      (one) =>
        one.lists.some((name) => takes(lists, name)) ||
        (one.subscribed && takes(rooms, one.room.roomId)) ||
        rooms?.includes(one.room.roomId),
    )
    .map(({ room }) => room);
}

/** `rooms` is what the same answer says of the rooms. */
export async function extensionsOf(
  context: SlidingContext,
  wanted: Wanted,
  window: readonly WindowRoom[],
  rooms: JsonObject,
): Part {
  const joined = window.filter(({ room }) => room.own.membership === 'join');
  const parts = new Map<keyof Wanted, Part>();
  if (wanted.to_device?.enabled) parts.set('to_device', toDevice(context, wanted.to_device));
  if (wanted.e2ee?.enabled) parts.set('e2ee', e2ee(context));
  if (wanted.account_data?.enabled)
    parts.set('account_data', accountData(context, scopeOf(wanted.account_data, window)));
  if (wanted.receipts?.enabled) parts.set('receipts', receipts(context, scopeOf(wanted.receipts, joined), rooms));
  if (wanted.typing?.enabled) {
    const typists = context.server.service(Typing);
    const scope = scopeOf(wanted.typing, joined);
    parts.set(
      'typing',
      perRoom(context, 'typing', scope, ({ roomId }, since) => typists.eventFor(roomId, since, context.ignored)),
    );
  }
  const threads = wanted[THREAD_SUBSCRIPTIONS];
  if (threads?.enabled && context.server.settings.thread_subscriptions) {
    parts.set(THREAD_SUBSCRIPTIONS, threadSubscriptions(context, threads.limit ?? undefined));
  }
  const done = await Promise.all(parts.values());
  return {
    isNews: done.some(({ isNews }) => isNews),
    answer: Object.fromEntries([...parts.keys()].map((name, index) => [name, done[index]?.answer])),
  };
}
