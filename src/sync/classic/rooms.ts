import type { JsonObject } from '../../matrix/json.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { receiptsAfter } from '../../projections/views/receipts.js';
import { memberCounts, NO_MEMBERS } from '../../projections/views/room-joined.js';
import { RoomStream } from '../../room/stream.js';
import { streamToken } from '../../room/tokens.js';
import { EMPTY_ROOT } from '../../statetree/node.js';
import type { OwnRoom } from '../live/feed.js';
import { typing } from '../live/typing.js';
import { accountDataEvents } from '../streams/account-data.js';
import { heroesIfNameless } from '../streams/heroes.js';
import { receiptEvent } from '../streams/receipts.js';
import { rootAt } from '../streams/room-at.js';
import { MAX_TIMELINE_EVENTS, readTimeline, type Timeline } from '../streams/timeline.js';
import { type SyncContext, sifted } from './context.js';
import { stateBlock } from './state-block.js';

const DEFAULT_TIMELINE_EVENTS = 10;
const NO_TIMELINE: Timeline = { events: [], limited: false, whole: false };

interface History {
  readonly timeline: Timeline;
  readonly state: readonly StoredEvent[];
  readonly summary: JsonObject;
}

const NO_HISTORY: History = { timeline: NO_TIMELINE, state: [], summary: {} };

function timelineLimit({ filter }: SyncContext, roomId: string): number {
  const { timeline } = filter;
  return timeline.allowsRoom(roomId) ? Math.min(timeline.limit ?? DEFAULT_TIMELINE_EVENTS, MAX_TIMELINE_EVENTS) : 0;
}

/** What happened in a room in a range of the log. `after` is 0 if the client does not know the room. */
async function historyOf(context: SyncContext, roomId: string, after: number, through: number): Promise<History> {
  const { server, viewer, filter, fullState } = context;
  const { rooms, views } = server;
  const stream = await RoomStream.open(views, roomId);
  const present = stream.lastPosition > after || fullState ? await rooms.open(roomId) : undefined;
  if (!present) return NO_HISTORY;
  const limit = timelineLimit(context, roomId);
  let timeline = await readTimeline(server, viewer, stream, { after, through, limit, filter: filter.timeline });
  if (after === 0 && (context.since || context.startsOver)) timeline = { ...timeline, limited: true };

  const room = present.at(await rootAt(rooms, stream, through));
  const known = fullState ? EMPTY_ROOT : await rootAt(rooms, stream, after);
  let summary: JsonObject = {};
  let heroes: string[] | undefined;
  if (known !== room.root) {
    const { joined, invited } = (await views.get(memberCounts, [roomId])) ?? NO_MEMBERS;
    heroes = (await heroesIfNameless(room, context.userId))?.map(({ pdu }) => pdu.state_key as string);
    summary = { 'm.heroes': heroes, 'm.joined_member_count': joined, 'm.invited_member_count': invited };
  }
  return { timeline, summary, state: await stateBlock(context, { room, known, timeline, heroes: heroes ?? [] }) };
}

async function formatted(
  context: SyncContext,
  events: readonly StoredEvent[],
  asState: boolean,
): Promise<JsonObject[]> {
  const { filter, viewer } = context;
  if (events.length === 0) return [];
  const presented = await viewer.present(events, { omitRoomId: !filter.federationFormat, asState });
  // What the viewer has withheld of an event stays withheld.
  return filter.trim(
    filter.federationFormat ? events.map(({ pdu }, index) => ({ ...pdu, ...presented[index] })) : presented,
  );
}

async function sectionOf(context: SyncContext, { timeline, state }: History, through: number): Promise<JsonObject> {
  const start = timeline.events[0]?.position ?? through + 1;
  return {
    timeline: {
      events: await formatted(context, timeline.events, false),
      limited: timeline.limited,
      prev_batch: streamToken(start - 1),
    },
    [context.stateKey]: { events: await formatted(context, state, true) },
  };
}

async function roomAccountData(context: SyncContext, roomId: string, after: number): Promise<JsonObject[]> {
  const events = await accountDataEvents(context.server.views, [context.userId, roomId], after, context.now.position);
  return sifted(context.filter.roomAccountData, events, roomId);
}

/** Undefined if there is no news in the room. */
export async function joinedRoom(context: SyncContext, { roomId, own }: OwnRoom): Promise<JsonObject | undefined> {
  const { server, userId, ignored, filter, now } = context;
  const since = context.since && own.joinedAt <= context.since.position ? context.since : undefined;
  const after = since?.position ?? 0;
  const [history, accountData, receipts] = await Promise.all([
    historyOf(context, roomId, after, now.position),
    roomAccountData(context, roomId, after),
    receiptsAfter(server.views, roomId, after),
  ]);
  const notices = [
    server.use(typing).eventFor(roomId, since, ignored),
    receiptEvent(receipts, { userId, ignored, through: now.position }),
  ].filter((event) => event !== undefined);
  const ephemeral = sifted(filter.ephemeral, notices, roomId);
  const { timeline, state, summary } = history;
  const hasEvents = timeline.events.length + state.length + accountData.length + ephemeral.length > 0;
  // The user's own receipt changes the unread counts, even if the filter hides it.
  const hasRead = receipts.some((receipt) => receipt.userId === userId && receipt.position <= now.position);
  if (since && !context.fullState && !hasEvents && !hasRead && !timeline.limited) return undefined;
  const section = await sectionOf(context, history, now.position);
  section.account_data = { events: accountData };
  section.ephemeral = { events: ephemeral };
  section.summary = summary;
  return Object.assign(
    section,
    await context.push.unread(roomId, now.position, filter.timeline.unreadThreadNotifications),
  );
}

/** A room that the user has left or been banned from, up to that moment. Undefined if the client does not want it. */
export async function leftRoom(context: SyncContext, { roomId, own }: OwnRoom): Promise<JsonObject | undefined> {
  const { server, since, filter, userId } = context;
  const member = own.eventId ? await server.rooms.event(own.eventId) : undefined;
  // Whoever was removed by someone else is told so until they forget the room.
  if (!since && (own.forgotten || (!filter.includeLeave && (member?.pdu.sender ?? userId) === userId)))
    return undefined;
  const sincePosition = since?.position ?? 0;
  const after = own.joinedAt <= sincePosition ? sincePosition : 0;
  let history = own.leftAt > sincePosition ? await historyOf(context, roomId, after, own.leftAt) : NO_HISTORY;

  // The event may lie outside the stay, as when an invite is turned down, and is then all that the user may see.
  const { timeline, state } = history;
  if (member && ![...timeline.events, ...state].some(({ eventId }) => eventId === member.eventId)) {
    const limit = filter.timeline.allows(member.pdu) ? timelineLimit(context, roomId) : 0;
    const events = limit > 0 ? [...timeline.events, member].slice(-limit) : timeline.events;
    const inState = (limit === 0 || context.stateKey !== 'state') && filter.state.allows(member.pdu);
    const others = state.filter(({ pdu }) => pdu.type !== 'm.room.member' || pdu.state_key !== userId);
    const limited = timeline.limited || (limit > 0 && timeline.events.length === limit);
    history = { ...history, timeline: { ...timeline, events, limited }, state: inState ? [...others, member] : state };
  }
  const section = await sectionOf(context, history, own.position);
  section.account_data = { events: await roomAccountData(context, roomId, after) };
  return section;
}
