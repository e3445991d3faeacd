import { EventFilter } from '../../../matrix/filter.js';
import { asString, type JsonObject } from '../../../matrix/json.js';
import { memberSlot, splitStateSlot, stateSlot } from '../../../matrix/state-slot.js';
import { heroesOf } from '../../../projections/read/heroes.js';
import { citedSenders } from '../../../projections/read/partial-state.js';
import type { Room } from '../../../projections/read/room.js';
import { changedEntries, isMemberSlot, type StateEntry } from '../../../projections/read/state-entries.js';
import { RoomStream } from '../../../projections/read/stream.js';
import { streamToken } from '../../../projections/read/tokens.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { memberCounts, NO_MEMBERS } from '../../../projections/views/room-joined.js';
import { withoutLateMembers } from '../streams/partial-rooms.js';
import { rootAt } from '../streams/room-at.js';
import { strippedStateOf } from '../streams/stripped-state.js';
import { readTimeline, type Timeline } from '../streams/timeline.js';
import type { SentRoom } from './connections.js';
import { type ListedRoom, mayHaveChanged, type SlidingContext } from './context.js';
import type { RoomConfig } from './room-config.js';

/** The events that move a room up in a client's list. */
const BUMPING = new EventFilter({
  types: [
    'm.room.create',
    'm.room.message',
    'm.room.encrypted',
    'm.sticker',
    'm.call.invite',
    'm.poll.start',
    'm.beacon_info',
  ],
});
const NAME_SLOT = stateSlot('m.room.name');
const AVATAR_SLOT = stateSlot('m.room.avatar');

type Sent = NonNullable<SentRoom['data']>;

/** What an answer says of one room. */
interface Update {
  readonly listed: ListedRoom;
  readonly config: RoomConfig;
  readonly room: Room;
  readonly timeline: Timeline;
  /** Undefined if the room is new to the client, as is `changes`. */
  readonly sent: Sent | undefined;
  readonly changes: readonly StateEntry[] | undefined;
}

/** Whether the client may lack anything of the room. It reads nothing. */
export function needsData(
  { connection, directRooms }: SlidingContext,
  listed: ListedRoom,
  config: RoomConfig,
): boolean {
  const sent = connection.rooms.get(listed.roomId)?.data;
  return (
    !sent ||
    mayHaveChanged(listed, sent.at) ||
    config.timelineLimit > sent.config.timelineLimit ||
    !sent.config.coversStateOf(config) ||
    config.lazyMembers !== sent.config.lazyMembers ||
    sent.isDm !== directRooms.has(listed.roomId)
  );
}

async function requiredState({ server, viewer }: SlidingContext, update: Update): Promise<JsonObject[]> {
  const { config, room, timeline, sent, changes = [] } = update;
  const state = new Map<string, string>();
  for (const [slot, eventId] of changes) if (config.wants(...splitStateSlot(slot))) state.set(slot, eventId);
  // A client that has loaded a member lazily must hear when that member changes.
  for (const [slot, eventId] of sent && config.lazyMembers
    ? await withoutLateMembers(room, sent.at.position, changes)
    : []) {
    if (isMemberSlot(slot)) state.set(slot, eventId);
  }
  for (const [slot, eventId] of sent?.config.coversStateOf(config) ? [] : await config.candidates(room)) {
    const [type, stateKey] = splitStateSlot(slot);
    if (config.wants(type, stateKey) && !sent?.config.wants(type, stateKey)) state.set(slot, eventId);
  }
  if (config.lazyMembers) {
    const userIds = timeline.events.flatMap(({ pdu }) =>
      pdu.type === 'm.room.member' ? [pdu.sender, pdu.state_key ?? ''] : pdu.sender,
    );
    for (const slot of new Set(userIds.map(memberSlot))) {
      const eventId = await server.rooms.tree.get(room.root, slot);
      if (eventId) state.set(slot, eventId);
    }
    for (const { eventId, pdu } of await citedSenders(room, timeline.events))
      state.set(memberSlot(pdu.state_key as string), eventId);
  }
  return viewer.present(await server.rooms.events([...state.values()]), { omitRoomId: true, asState: true });
}

/** The name, avatar, heroes and counts, as far as they have changed. */
async function description({ server, userId }: SlidingContext, { listed, room, changes }: Update): Promise<JsonObject> {
  const changed = (test: (slot: string) => boolean): boolean => changes?.some(([slot]) => test(slot)) ?? true;
  const [isRenamed, membersChanged] = [changed((slot) => slot === NAME_SLOT), changed(isMemberSlot)];
  const result: JsonObject = {};
  if (changed((slot) => slot === AVATAR_SLOT)) {
    result.avatar = asString((await room.inSlot(AVATAR_SLOT))?.pdu.content.url) ?? (changes && null);
  }
  if (!isRenamed && !membersChanged) return result;
  const name = asString((await room.inSlot(NAME_SLOT))?.pdu.content.name) || undefined;
  if (isRenamed) result.name = name;
  const heroes = name ? [] : await heroesOf(room, userId);
  if (heroes.length > 0) {
    result.heroes = heroes.map(({ pdu: { state_key, content } }) => ({
      user_id: state_key,
      displayname: asString(content.displayname),
      avatar_url: asString(content.avatar_url),
    }));
  }
  if (membersChanged && listed.own.membership === 'join') {
    const { joined, invited } = (await server.views.get(memberCounts, [room.roomId])) ?? NO_MEMBERS;
    Object.assign(result, { joined_count: joined, invited_count: invited });
  }
  return result;
}

async function timelineMembers(
  { viewer, since }: SlidingContext,
  { events, limited }: Timeline,
  through: number,
): Promise<JsonObject> {
  return {
    timeline: events.length > 0 ? await viewer.present(events, { omitRoomId: true }) : undefined,
    limited,
    prev_batch: streamToken((events[0]?.position ?? through + 1) - 1),
    num_live: since ? events.filter(({ position }) => position > since.position).length : 0,
  };
}

/** A room as a member sees it, or saw it until leaving. */
async function memberData(
  context: SlidingContext,
  listed: ListedRoom,
  config: RoomConfig,
  known: Sent | undefined,
): Promise<JsonObject | undefined> {
  const { server, viewer, now } = context;
  const { roomId, own } = listed;
  const sent = known && own.joinedAt <= known.at.position ? known : undefined;
  const [after, through] = [sent?.at.position ?? 0, own.leftAt || now.position];
  const [stream, present] = await Promise.all([RoomStream.open(server.views, roomId), server.rooms.open(roomId)]);
  if (!present) return undefined;
  const expands = sent !== undefined && config.timelineLimit > sent.config.timelineLimit;
  const range = { after: expands ? 0 : after, through, limit: config.timelineLimit };
  const timeline = await readTimeline(server, viewer, stream, range);
  const room = present.at(await rootAt(server.rooms, stream, through));
  const changes =
    sent &&
    (await changedEntries(server.rooms.tree, await rootAt(server.rooms, stream, Math.min(after, through)), room.root));
  const update = { listed, config, room, timeline, sent, changes };
  const [state, described] = await Promise.all([requiredState(context, update), description(context, update)]);

  const bumps = (event: StoredEvent): boolean => BUMPING.allows(event.pdu);
  let bump = timeline.events.findLast(bumps);
  if (!bump && !timeline.whole) {
    [bump] = (await readTimeline(server, viewer, stream, { after, through, limit: 1, filter: BUMPING })).events;
  }
  const isJoined = own.membership === 'join';
  const hasNews =
    timeline.events.length + state.length > 0 || bump || Object.values(described).some((value) => value !== undefined);
  const counts = (await context.push.unread(roomId, now.position)).unread_notifications;
  const unread = `${counts.notification_count} ${counts.highlight_count}`;
  noteSent(context, listed, config, unread);
  if (sent && !hasNews && sent.unread === unread && sent.isDm === context.directRooms.has(roomId)) return undefined;
  return {
    ...described,
    ...counts,
    ...(config.timelineLimit > 0 && (await timelineMembers(context, timeline, through))),
    initial: sent ? undefined : true,
    unstable_expanded_timeline: expands || undefined,
    required_state: state.length > 0 ? state : undefined,
    bump_stamp: isJoined ? (bump?.position ?? (sent ? undefined : own.joinedAt)) : own.position,
  };
}

/** A room of which the user may see only the stripped state, or how an invite or knock ended. */
async function outsiderData(
  context: SlidingContext,
  listed: ListedRoom,
  config: RoomConfig,
  sent: Sent | undefined,
): Promise<JsonObject | undefined> {
  const { server, viewer } = context;
  const { own } = listed;
  noteSent(context, listed, config, '');
  if (sent && own.position <= sent.at.position) return undefined;
  const common = { bump_stamp: own.position, notification_count: 0, highlight_count: 0 };
  if (own.membership === 'invite' || own.membership === 'knock') {
    const stripped = await strippedStateOf(server, listed);
    const text = (type: string, key: string): string | undefined =>
      asString((stripped.find((event) => event.type === type)?.content as JsonObject | undefined)?.[key]);
    return {
      ...common,
      initial: true,
      invite_state: stripped,
      name: text('m.room.name', 'name'),
      avatar: text('m.room.avatar', 'url'),
    };
  }
  const events = await server.rooms.events([own.eventId]);
  return {
    ...common,
    ...(config.timelineLimit > 0 &&
      (await timelineMembers(
        context,
        { events, limited: own.leftAt > (sent?.at.position ?? 0), whole: false },
        own.position,
      ))),
    initial: sent ? undefined : true,
    required_state: await viewer.present(events, { omitRoomId: true, asState: true }),
  };
}

function noteSent(
  { progress, now, directRooms }: SlidingContext,
  { roomId }: ListedRoom,
  config: RoomConfig,
  unread: string,
): void {
  progress.note(roomId, { data: { at: now, config, unread, isDm: directRooms.has(roomId) } });
}

/** The room's entry in an answer, if the client lacks anything. */
export async function roomData(
  context: SlidingContext,
  listed: ListedRoom,
  config: RoomConfig,
): Promise<JsonObject | undefined> {
  const { roomId, own } = listed;
  const sent = context.connection.rooms.get(roomId)?.data;
  const isMember =
    own.membership === 'join' ||
    (own.leftAt === own.position && !own.outOfBand && own.membership !== 'invite' && own.membership !== 'knock');
  const data = await (isMember ? memberData : outsiderData)(context, listed, config, sent);
  if (data) data.is_dm = context.directRooms.has(roomId) || (sent?.isDm ? false : undefined);
  return data;
}
