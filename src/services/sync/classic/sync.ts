import { canonicalMember, commaSeparated, jsonWith, stringifyJson } from '../../../matrix/canonical-json.js';
import { Viewer } from '../../../projections/read/viewer.js';
import { GLOBAL } from '../../../projections/views/account-data.js';
import { inSlices } from '../../../support/slices.js';
import type { Homeserver } from '../../context/homeserver.js';
import { deviceKeyCounts, deviceListChanges, toDeviceMessages } from '../../encryption/sync.js';
import { PushSync } from '../../push/sync.js';
import { resumeFrom, tokenOf } from '../cursor.js';
import { type OwnRoom, ownRoomsOf } from '../live/feed.js';
import { type Attempt, longPoll, type Poll } from '../live/long-poll.js';
import { Presence } from '../live/presence.js';
import { Typing } from '../live/typing.js';
import { accountDataEvents } from '../streams/account-data.js';
import { isUnwanted, strippedStateOf } from '../streams/stripped-state.js';
import { type SyncContext, type SyncOptions, sifted } from './context.js';
import { joinedRoom, leftRoom } from './rooms.js';

type Section = 'join' | 'invite' | 'knock' | 'leave';

const sectionFor = ({ own: { membership } }: OwnRoom): Section =>
  membership === 'join' || membership === 'invite' || membership === 'knock' ? membership : 'leave';

async function otherRoom(context: SyncContext, room: OwnRoom): Promise<string | undefined> {
  const { membership, position } = room.own;
  const isNews = position > (context.since?.position ?? 0);
  if (sectionFor(room) === 'leave') return isNews ? leftRoom(context, room) : undefined;
  const { server, userId, fullState } = context;
  if (!(isNews || fullState) || (await isUnwanted(server, userId, room))) return undefined;
  return stringifyJson({ [`${membership}_state`]: { events: await strippedStateOf(server, room) } });
}

/** The JSON of the answer's `rooms`, unless none has news. */
async function roomSections(context: SyncContext, rooms: readonly OwnRoom[]): Promise<string | undefined> {
  const sections = new Map<Section, string[]>();
  const wanted = rooms.filter(({ roomId }) => context.filter.allowsRoom(roomId));
  await inSlices(wanted, async (slice) => {
    const entries = await Promise.all(
      slice.map((room) => (room.own.membership === 'join' ? joinedRoom : otherRoom)(context, room)),
    );
    for (const [index, room] of slice.entries()) {
      const entry = entries[index];
      if (entry === undefined) continue;
      const [name, member] = [sectionFor(room), canonicalMember(room.roomId, entry)];
      if (!sections.get(name)?.push(member)) sections.set(name, [member]);
    }
  });
  if (sections.size === 0) return undefined;
  return `{${commaSeparated([...sections].map(([name, members]) => `"${name}":{${commaSeparated(members)}}`))}}`;
}

/** `delivered` is how far the device has had its to-device messages, which can lag behind the rest. */
async function answer(context: SyncContext, changed: readonly OwnRoom[], delivered: number): Promise<Attempt<string>> {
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
    answer: jsonWith(
      {
        next_batch: tokenOf(now, toDevice.position),
        account_data: { events: accountData },
        presence: { events: presenceEvents },
        to_device: { events: toDevice.events },
        device_lists: deviceLists,
        device_one_time_keys_count: keys.oneTime,
        device_unused_fallback_key_types: keys.unusedFallbacks as string[],
      },
      { rooms },
    ),
  };
}

/** The JSON of the answer to /sync. */
export async function sync(
  server: Homeserver,
  options: SyncOptions,
  token: string | undefined,
  poll: Poll,
): Promise<string> {
  const { userId, deviceId, fullState } = options;
  const resumed = token ? await resumeFrom(server, token) : undefined;
  let since = resumed?.since;
  const startsOver = resumed !== undefined && !since;
  const delivered = resumed ? Math.min(resumed.extra, resumed.kept) : 0;
  return longPoll(server, userId, since && !fullState ? poll : { ...poll, timeoutMs: 0 }, async (feed, now) => {
    const isPartial = since && !fullState && !server.service(Typing).isLostOn(since);
    const changed = ownRoomsOf(since && isPartial ? feed.changedAfter(since) : feed.rooms.values());
    const presenceEvents = server.service(Presence).eventsFor(userId, changed, since);
    const viewer = new Viewer(server.rooms, userId, deviceId);
    const push = await PushSync.open(server, userId);
    const { ignored } = push.preferences;
    const context = { server, viewer, ignored, push, presence: presenceEvents, since, now, startsOver, ...options };
    // If this attempt has nothing to say, the next need not look at the same again.
    since = now;
    return answer(context, changed, delivered);
  });
}
