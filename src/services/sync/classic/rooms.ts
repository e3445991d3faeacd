import { commaSeparated, jsonWith, stringifyJson } from '../../../matrix/canonical-json.js';
import type { JsonObject } from '../../../matrix/json.js';
import { stateSlot } from '../../../matrix/state-slot.js';
import { streamToken } from '../../../projections/read/tokens.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { receiptsAfter } from '../../../projections/views/receipts.js';
import type { OwnRoom } from '../live/feed.js';
import { Typing } from '../live/typing.js';
import { accountDataEvents } from '../streams/account-data.js';
import { wholeSince } from '../streams/partial-rooms.js';
import { receiptEvent } from '../streams/receipts.js';
import { type SyncContext, sifted } from './context.js';
import { historyOf, NO_HISTORY, newsOf, type SyncedHistory, timelineLimit } from './history.js';

/** The JSON of a list of events. */
async function formatted(context: SyncContext, events: readonly StoredEvent[], asState: boolean): Promise<string> {
  const { filter, viewer } = context;
  const options = { omitRoomId: !filter.federationFormat, asState };
  if (!filter.reshapesEvents) return `[${commaSeparated(await viewer.presentAsJson(events, options))}]`;
  const presented = await viewer.present(events, options);
  // What the viewer has withheld of an event stays withheld.
  return stringifyJson(
    filter.trim(
      filter.federationFormat ? events.map(({ pdu }, index) => ({ ...pdu, ...presented[index] })) : presented,
    ),
  );
}

/** The JSON of a room's entry: its history, beside the other members. */
async function sectionOf(
  context: SyncContext,
  { timeline, state }: SyncedHistory,
  through: number,
  others: object,
): Promise<string> {
  const start = timeline.events[0]?.position ?? through + 1;
  const events = await formatted(context, timeline.events, false);
  const stateEvents = state.length > 0 ? await formatted(context, state, true) : '[]';
  return jsonWith(others, {
    timeline: `{"events":${events},"limited":${timeline.limited},"prev_batch":"${streamToken(start - 1)}"}`,
    [context.stateKey]: `{"events":${stateEvents}}`,
  });
}

async function roomAccountData(context: SyncContext, roomId: string, after: number): Promise<JsonObject[]> {
  const events = await accountDataEvents(context.server.views, [context.userId, roomId], after, context.now.position);
  return sifted(context.filter.roomAccountData, events, roomId);
}

/** JSON, or undefined if there is no news in the room. */
export async function joinedRoom(context: SyncContext, { roomId, own }: OwnRoom): Promise<string | undefined> {
  const { server, userId, ignored, filter, now } = context;
  // A client that wants all members gets a room only once they have arrived, and then as one that is new to it.
  const wholeAt = filter.state.lazyLoadMembers ? 0 : await wholeSince(server.views, roomId);
  if (wholeAt > now.position) return undefined;
  const since = context.since && Math.max(own.joinedAt, wholeAt) <= context.since.position ? context.since : undefined;
  const after = since?.position ?? 0;
  const [history, accountData, receipts] = await Promise.all([
    (since ? newsOf : historyOf)(context, roomId, after, now.position),
    roomAccountData(context, roomId, after),
    receiptsAfter(server.views, roomId, after),
  ]);
  const notices = [
    server.service(Typing).eventFor(roomId, since, ignored),
    receiptEvent(receipts, { userId, ignored, through: now.position }),
  ].filter((event) => event !== undefined);
  const ephemeral = sifted(filter.ephemeral, notices, roomId);
  const { timeline, state, summary } = history;
  const hasEvents = timeline.events.length + state.length + accountData.length + ephemeral.length > 0;
  // The user's own receipt changes the unread counts, even if the filter hides it.
  const hasRead = receipts.some((receipt) => receipt.userId === userId && receipt.position <= now.position);
  const isQuiet = since && !context.fullState && !hasEvents && !hasRead && !timeline.limited;
  if (isQuiet && !(await context.push.mayHaveRecounted(roomId, after))) {
    // So do events that the filter hides.
    const hasHidden = history !== NO_HISTORY && !timeline.whole;
    if (!(hasHidden && (await context.push.countsAnyOf(roomId, own, after, now.position)))) return undefined;
  }
  const unread = await context.push.unread(roomId, now.position, filter.timeline.unreadThreadNotifications);
  return sectionOf(context, history, now.position, {
    account_data: { events: accountData },
    ephemeral: { events: ephemeral },
    summary: summary ?? {},
    ...unread,
  });
}

/** A room that the user has left or been banned from, up to that moment. Undefined if the client does not want it. */
export async function leftRoom(context: SyncContext, { roomId, own }: OwnRoom): Promise<string | undefined> {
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
    const limited = timeline.limited || (limit > 0 && timeline.events.length === limit);
    // An event that has made room for it still counts towards the state.
    const displaced = limit > 0 && timeline.events.length === limit ? timeline.events.slice(0, 1) : [];
    const added = [...(context.stateKey === 'state' ? displaced : []), ...(inState ? [member] : [])].filter(
      ({ pdu }) => pdu.state_key !== undefined && filter.state.allows(pdu),
    );
    const bySlot = new Map([...state, ...added].map((one) => [stateSlot(one.pdu.type, one.pdu.state_key), one]));
    history = { ...history, timeline: { ...timeline, events, limited }, state: [...bySlot.values()] };
  }
  return sectionOf(context, history, own.position, {
    account_data: { events: await roomAccountData(context, roomId, after) },
  });
}
