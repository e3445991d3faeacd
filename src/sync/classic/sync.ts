import { deviceKeyCounts, deviceListChanges, toDeviceMessages } from '../../encryption/sync.js';
import type { JsonObject } from '../../matrix/json.js';
import { GLOBAL } from '../../projections/views/account-data.js';
import { PushSync } from '../../push/sync.js';
import { Viewer } from '../../room/viewer.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import { inSlices } from '../../support/slices.js';
import { resumeFrom, tokenOf } from '../cursor.js';
import { type OwnRoom, ownRoomsOf } from '../live/feed.js';
import { type Attempt, longPoll, type Poll } from '../live/long-poll.js';
import { presence } from '../live/presence.js';
import { typing } from '../live/typing.js';
import { accountDataEvents } from '../streams/account-data.js';
import { isUnwanted, strippedStateOf } from '../streams/stripped-state.js';
import { type SyncContext, type SyncOptions, sifted } from './context.js';
import { joinedRoom, leftRoom } from './rooms.js';

type Section = 'join' | 'invite' | 'knock' | 'leave';

async function roomSection(context: SyncContext, room: OwnRoom): Promise<[Section, JsonObject | undefined]> {
  const { membership, position } = room.own;
  if (membership === 'join') return ['join', await joinedRoom(context, room)];
  const isNews = position > (context.since?.position ?? 0);
  if (membership !== 'invite' && membership !== 'knock')
    return ['leave', isNews ? await leftRoom(context, room) : undefined];
  const { server, userId, fullState } = context;
  if (!(isNews || fullState) || (await isUnwanted(server, userId, room))) return [membership, undefined];
  return [membership, { [`${membership}_state`]: { events: await strippedStateOf(server, room) } }];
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
  await inSlices(wanted, async (slice) => void (await Promise.all(slice.map(add))));
  return sections;
}

/** `delivered` is how far the device has had its to-device messages, which can lag behind the rest. */
async function answer(
  context: SyncContext,
  changed: readonly OwnRoom[],
  delivered: number,
): Promise<Attempt<JsonObject>> {
  const { server, userId, filter, since, now } = context;
  const [rooms, global, toDevice, keys, deviceLists] = await Promise.all([
    roomSections(context, changed),
    accountDataEvents(server.views, [userId, GLOBAL], since?.position ?? 0, now.position),
    toDeviceMessages(server, context, delivered, now.position),
    deviceKeyCounts(server, context),
    since && deviceListChanges(server, userId, since.position, now.position),
  ]);
  const rules = context.push.rulesEvent(since?.position);
  const accountData = sifted(filter.accountData, rules ? [...global, rules] : global);
  const presenceEvents = sifted(
    filter.presence,
    context.presence.filter(({ sender }) => !context.ignored.has(sender as string)),
  );
  const lists = [accountData, presenceEvents, toDevice.events, deviceLists?.changed, deviceLists?.left];
  return {
    isNews: rooms !== undefined || lists.some((list) => list?.length),
    answer: {
      next_batch: tokenOf(now, toDevice.position),
      account_data: { events: accountData },
      presence: { events: presenceEvents },
      to_device: { events: toDevice.events },
      device_lists: deviceLists,
      device_one_time_keys_count: keys.oneTime,
      device_unused_fallback_key_types: keys.unusedFallbacks as string[],
      rooms,
    },
  };
}

/** The answer to /sync. */
export async function sync(
  server: Homeserver,
  options: SyncOptions,
  token: string | undefined,
  poll: Poll,
): Promise<JsonObject> {
  const { userId, deviceId, fullState } = options;
  const resumed = token ? await resumeFrom(server, token) : undefined;
  let since = resumed?.since;
  const startsOver = resumed !== undefined && !since;
  const delivered = resumed ? Math.min(resumed.extra, resumed.kept) : 0;
  return longPoll(server, userId, since && !fullState ? poll : { ...poll, timeoutMs: 0 }, async (feed, now) => {
    const isPartial = since && !fullState && !server.use(typing).isLostOn(since);
    const changed = ownRoomsOf(since && isPartial ? feed.changedAfter(since) : feed.rooms.values());
    const presenceEvents = server.use(presence).eventsFor(userId, changed, since);
    const viewer = new Viewer(server.rooms, userId, deviceId);
    const push = await PushSync.open(server, userId);
    const { ignored } = push.preferences;
    const context = { server, viewer, ignored, push, presence: presenceEvents, since, now, startsOver, ...options };
    // If this attempt has nothing to say, the next need not look at the same again.
    since = now;
    return answer(context, changed, delivered);
  });
}
