import type { JsonObject } from '../../matrix/json.js';
import { GLOBAL, ignoredUsers } from '../../projections/views/account-data.js';
import { Viewer } from '../../room/viewer.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import { type Cursor, parseCursor, tokenOf } from '../cursor.js';
import { ephemeralClock } from '../live/clock.js';
import { type OwnRoom, ownRoomsOf } from '../live/feed.js';
import { type Attempt, longPoll, type Poll } from '../live/long-poll.js';
import { typing } from '../live/typing.js';
import { accountDataEvents } from '../streams/account-data.js';
import { strippedStateOf } from '../streams/stripped-state.js';
import { type SyncContext, type SyncOptions, sifted } from './context.js';
import { joinedRoom, leftRoom } from './rooms.js';

/** So many rooms share their reads, and other requests get a turn between them. */
const ROOMS_AT_ONCE = 256;

type Section = 'join' | 'invite' | 'knock' | 'leave';

async function roomSection(context: SyncContext, room: OwnRoom): Promise<[Section, JsonObject | undefined]> {
  const { membership, position } = room.own;
  if (membership === 'join') return ['join', await joinedRoom(context, room)];
  const isNews = position > (context.since?.position ?? 0);
  if (membership !== 'invite' && membership !== 'knock')
    return ['leave', isNews ? await leftRoom(context, room) : undefined];
  const events = isNews || context.fullState ? await strippedStateOf(context.server, room, context.ignored) : undefined;
  return [membership, events && { [`${membership}_state`]: { events } }];
}

async function roomSections(context: SyncContext, rooms: readonly OwnRoom[]): Promise<JsonObject | undefined> {
  let sections: Partial<Record<Section, JsonObject>> | undefined;
  const add = async (room: OwnRoom): Promise<void> => {
    const [name, section] = await roomSection(context, room);
    if (!section) return;
    sections ??= {};
    sections[name] ??= {};
    sections[name][room.roomId] = section;
  };
  const wanted = rooms.filter(({ roomId }) => context.filter.allowsRoom(roomId));
  for (let start = 0; start < wanted.length; start += ROOMS_AT_ONCE) {
    if (start > 0) await new Promise(setImmediate);
    await Promise.all(wanted.slice(start, start + ROOMS_AT_ONCE).map(add));
  }
  return sections;
}

async function answer(context: SyncContext, changed: readonly OwnRoom[]): Promise<Attempt<JsonObject>> {
  const { server, userId, filter, since, now } = context;
  const [rooms, global] = await Promise.all([
    roomSections(context, changed),
    accountDataEvents(server.views, [userId, GLOBAL], since?.position ?? 0, now.position),
  ]);
  const accountData = sifted(filter.accountData, global);
  return {
    isNews: rooms !== undefined || accountData.length > 0,
    answer: {
      next_batch: tokenOf(now),
      account_data: { events: accountData },
      presence: { events: [] },
      rooms,
    },
  };
}

/** The answer to /sync. */
export function sync(
  server: Homeserver,
  options: SyncOptions,
  token: string | undefined,
  poll: Poll,
): Promise<JsonObject> {
  const { userId, deviceId, fullState } = options;
  const given = token ? parseCursor(token) : undefined;
  // After a restore from a backup, a client can be ahead of the log.
  const startsOver = given !== undefined && given.position > server.views.position;
  let since: Cursor | undefined =
    given && !startsOver ? { ...given, stamp: server.use(ephemeralClock).witness(given.stamp) } : undefined;
  return longPoll(server, since && !fullState ? poll : { ...poll, timeoutMs: 0 }, async (feed, now) => {
    const isPartial = since && !fullState && !server.use(typing).isLostOn(since);
    const changed = ownRoomsOf(since && isPartial ? feed.changedAfter(since) : feed.rooms.values());
    const viewer = new Viewer(server.rooms, userId, deviceId);
    const ignored = await ignoredUsers(server.views, userId);
    const attempt = await answer({ ...options, server, viewer, ignored, since, now, startsOver }, changed);
    since = now;
    return attempt;
  });
}
