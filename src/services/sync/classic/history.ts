import type { SyncFilter } from '../../../matrix/filter.js';
import type { JsonObject } from '../../../matrix/json.js';
import { membershipOf } from '../../../matrix/pdu.js';
import { roomVersion } from '../../../matrix/room-versions.js';
import { heroesIfNameless } from '../../../projections/read/heroes.js';
import { Room } from '../../../projections/read/room.js';
import { RoomStream } from '../../../projections/read/stream.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { memberCounts, NO_MEMBERS } from '../../../projections/views/room-joined.js';
import { roomVersions } from '../../../projections/views/room-state.js';
import { EMPTY_ROOT, type Root } from '../../../statetree/node.js';
import { rootAt } from '../streams/room-at.js';
import { MAX_TIMELINE_EVENTS, readTimeline, type Sight, type Timeline } from '../streams/timeline.js';
import type { SyncContext } from './context.js';
import { stateBlock } from './state-block.js';
import { endingIn, withoutLateOpening } from './true-ending.js';

const DEFAULT_TIMELINE_EVENTS = 10;
const MAX_MEMBERSHIPS_SINCE_STAY = 20;

export interface SyncedHistory {
  readonly timeline: Timeline;
  readonly state: readonly StoredEvent[];
  /** Set if the state has changed. */
  readonly summary: JsonObject | undefined;
}

export const NO_HISTORY: SyncedHistory = {
  timeline: { events: [], limited: false, whole: false },
  state: [],
  summary: undefined,
};

export function timelineLimit({ filter }: SyncContext, roomId: string): number {
  const { timeline } = filter;
  return timeline.allowsRoom(roomId) ? Math.min(timeline.limit ?? DEFAULT_TIMELINE_EVENTS, MAX_TIMELINE_EVENTS) : 0;
}

/** The room's state as the client last heard of it: at its token, or where the user's stay before that ended. */
async function heldBefore({ server, since, userId }: SyncContext, room: Room, stream: RoomStream): Promise<Root> {
  const { rooms } = server;
  let root = await rootAt(rooms, stream, since?.position ?? 0);
  let member = await room.at(root).get('m.room.member', userId);
  for (let steps = 0; member && steps < MAX_MEMBERSHIPS_SINCE_STAY; steps++) {
    if (membershipOf(member) === 'join') return root;
    root = (await rooms.statesAt(member.position))?.present ?? root;
    member = member.replacesState ? await rooms.event(member.replacesState) : undefined;
  }
  return EMPTY_ROOT;
}

async function read(
  context: SyncContext,
  sight: Sight,
  stream: RoomStream,
  after: number,
  through: number,
): Promise<SyncedHistory> {
  const { server, filter, fullState } = context;
  const { rooms, views } = server;
  const { roomId } = stream;
  const version = stream.hasChangedAfter(after) || fullState ? await views.get(roomVersions, [roomId]) : undefined;
  if (!version) return NO_HISTORY;
  const limit = timelineLimit(context, roomId);
  let timeline = await readTimeline(server, sight, stream, { after, through, limit, filter: filter.timeline });
  if (after === 0 && (context.since || context.startsOver)) timeline = { ...timeline, limited: true };

  const room = new Room(rooms, roomId, roomVersion(version), await rootAt(rooms, stream, through));
  const known = fullState || after === 0 ? EMPTY_ROOT : await rootAt(rooms, stream, after);
  if (!context.since) timeline = await withoutLateOpening(stream, timeline);
  if (context.stateKey === 'state') timeline = await endingIn(room, timeline);
  const earlier =
    known === EMPTY_ROOT && filter.state.lazyLoadMembers ? await heldBefore(context, room, stream) : EMPTY_ROOT;
  let summary: JsonObject | undefined;
  let heroes: string[] | undefined;
  if (known !== room.root) {
    const { joined, invited } = (await views.get(memberCounts, [roomId])) ?? NO_MEMBERS;
    heroes = (await heroesIfNameless(room, context.userId))?.map(({ pdu }) => pdu.state_key as string);
    summary = { 'm.heroes': heroes, 'm.joined_member_count': joined, 'm.invited_member_count': invited };
  }
  return {
    timeline,
    summary,
    state: await stateBlock(context, { room, known, earlier, timeline, heroes: heroes ?? [] }),
  };
}

/** What happened in a room in a range of the log. `after` is 0 if the client does not know the room. */
export async function historyOf(
  context: SyncContext,
  roomId: string,
  after: number,
  through: number,
): Promise<SyncedHistory> {
  return read(context, context.viewer, await RoomStream.open(context.server.views, roomId), after, through);
}

/** A member who was there throughout, and who ignores nobody, sees nearly every accepted event. */
const FULL_SIGHT: Sight = { visible: async (events) => [...events] };

/** Lasts for one turn of the event loop, in which a message wakes all of a room's waiting members. */
export class ReadsOfThisTurn {
  readonly byFilter = new Map<SyncFilter, Map<string, Promise<SyncedHistory>>>();
}

/** As `historyOf`, for a member who was joined throughout. Members who ask at once for the same events share a read. */
export async function newsOf(
  context: SyncContext,
  roomId: string,
  after: number,
  through: number,
): Promise<SyncedHistory> {
  const { server, filter, viewer } = context;
  const stream = await RoomStream.open(server.views, roomId);
  const [first, last] = [stream.countInTail(after), stream.countInTail(through)];
  const isMended = stream.mendedThrough(Number.POSITIVE_INFINITY) > after;
  if (
    isMended ||
    first === undefined ||
    last === undefined ||
    first === last ||
    context.fullState ||
    context.ignored.size > 0
  )
    return read(context, viewer, stream, after, through);

  const { byFilter } = server.service(ReadsOfThisTurn);
  if (byFilter.size === 0) setImmediate(() => byFilter.clear());
  const reads = byFilter.get(filter) ?? new Map<string, Promise<SyncedHistory>>();
  byFilter.set(filter, reads);
  const key = `${first} ${last} ${context.stateKey} ${roomId}`;
  const shared = await reads.get(key);
  // Heroes, and so the members that come with them, depend on who asks.
  const isUsable = shared && !shared.summary?.['m.heroes'];
  const reading = isUsable ? Promise.resolve(shared) : read(context, FULL_SIGHT, stream, after, through);
  reads.set(key, reading);
  const history = await reading;
  // Where history is private, a fork from before the user's join is not for them.
  const { events } = history.timeline;
  const isHidden = stream.tail?.everRestricted && (await viewer.visible(events)).length < events.length;
  return isHidden ? read(context, viewer, stream, after, through) : history;
}
