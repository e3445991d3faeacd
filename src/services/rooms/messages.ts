import { notFound } from '../../matrix/errors.js';
import type { EventFilter } from '../../matrix/filter.js';
import type { JsonObject } from '../../matrix/json.js';
import { memberSlot } from '../../matrix/state-slot.js';
import { accessTo, visibleEvent } from '../../projections/read/access.js';
import type { Place } from '../../projections/read/history.js';
import { History, placeOf, type Span } from '../../projections/read/history.js';
import { citedSenders } from '../../projections/read/partial-state.js';
import type { Room } from '../../projections/read/room.js';
import { parseToken, streamToken, timelineToken } from '../../projections/read/tokens.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { roomGaps } from '../../projections/views/room-gaps.js';
import type { Homeserver } from '../context/homeserver.js';
import { backfillIfNeeded } from '../federation/receive/backfill.js';

export const MAX_PAGE_EVENTS = 1000;
/** How many events a page may pass over. After that it is short or empty, and its token leads on. */
const MAX_SKIPPED_EVENTS = 2000;
const MIN_RUN_EVENTS = 16;

export interface PageRequest extends Span {
  readonly limit: number;
  readonly filter: EventFilter;
}

interface Page {
  readonly events: StoredEvent[];
  /** Undefined when there is nothing further. */
  readonly end: string | undefined;
}

export async function readPage(
  server: Homeserver,
  viewer: Viewer,
  roomId: string,
  request: PageRequest,
): Promise<Page> {
  const { dir, limit, filter } = request;
  if (limit === 0 || !filter.allowsRoom(roomId)) return { events: [], end: undefined };
  const open = (): Promise<History> => History.open(server.rooms, roomId, request);
  const history = await open();
  if (dir === 'f') return pageOf(server, viewer, history, request, false);
  const { upper, lower } = history.bounds;
  const isFilling = await backfillIfNeeded(server, roomId, upper.depth, limit);
  const page = await pageOf(server, viewer, isFilling ? await open() : history, request, isFilling);
  // A page that passes over hidden events reaches further than its limit, and must not jump a gap there.
  const top = Math.min(upper.depth, history.stream.tail?.entries.at(-1)?.[1] ?? 0);
  const reach = top - (page.stoppedAtDepth ?? lower.depth);
  const hasGained = reach > limit && (await backfillIfNeeded(server, roomId, top, reach));
  return hasGained ? pageOf(server, viewer, await open(), request, true) : page;
}

async function pageOf(
  server: Homeserver,
  viewer: Viewer,
  history: History,
  { dir, limit, filter }: PageRequest,
  isFilling: boolean,
): Promise<Page & { readonly stoppedAtDepth?: number }> {
  const { roomId } = history.stream;
  const size = Math.max(limit, MIN_RUN_EVENTS);
  let events: StoredEvent[] = [];
  let examined = 0;
  let stoppedAt: Place | undefined;
  for await (const run of history.walk(size, filter)) {
    const wanted = filter.allowsAll ? run.events : run.events.filter(({ pdu }) => filter.allows(pdu));
    events = events.concat(await viewer.visible(wanted));
    examined += size;
    const isFull = events.length >= limit;
    if (!isFull && examined < limit + MAX_SKIPPED_EVENTS) continue;
    events = events.slice(0, limit);
    stoppedAt = isFull ? placeOf(events.at(-1) as StoredEvent) : run.reached;
    break;
  }
  const last = events.at(-1);
  if (dir === 'b' && last?.pdu.type === 'm.room.create') return { events, end: undefined };
  if (stoppedAt) return { events, end: history.tokenPast(stoppedAt), stoppedAtDepth: stoppedAt.depth };
  // A slow backfill goes on after this answer, and the client must not take its absence for the start of the room.
  if (!last) return { events, end: isFilling ? history.tokenAtTop : undefined };
  // The future may bring more, and so may another server where history breaks off. Past a filtered page lie
  // the events that its filter hid, and a token does not bind the client to that filter.
  const mayLeadOn = dir === 'f' || !filter.allowsAll || (await server.views.get(roomGaps, [roomId])) !== undefined;
  return { events, end: mayLeadOn ? history.tokenPast(placeOf(last)) : undefined };
}

/** The member events of the events' senders, each as it was at that sender's first event in the list. */
async function sendersOf({ rooms }: Viewer, events: readonly StoredEvent[]): Promise<StoredEvent[]> {
  const firsts = new Map(events.toReversed().map((event) => [event.pdu.sender, event]));
  const members = await Promise.all(
    [...firsts].map(async ([sender, event]) => (await rooms.atEvent(event, 'after'))?.inSlot(memberSlot(sender))),
  );
  return members.filter((member) => member !== undefined);
}

/** The answer to `/messages`. `start` is the `from` token as the client wrote it. */
export async function readMessages(
  server: Homeserver,
  viewer: Viewer,
  roomId: string,
  request: Omit<PageRequest, 'from'> & { readonly start: string | undefined },
): Promise<JsonObject> {
  const { dir, limit, filter } = request;
  const { through } = await accessTo(viewer, roomId);
  const start = request.start ?? (dir === 'b' ? streamToken(server.views.position) : timelineToken(0, 0));
  const { events, end } = await readPage(server, viewer, roomId, { from: parseToken(start), through, ...request });
  const members = filter.lazyLoadMembers ? await sendersOf(viewer, events) : undefined;
  return {
    start,
    end: limit === 0 ? start : end,
    chunk: await viewer.present(events),
    state: members && (await viewer.present(members, { asState: true })),
  };
}

async function stateFor(room: Room, events: readonly StoredEvent[], filter: EventFilter): Promise<StoredEvent[]> {
  const senders = [...new Set(events.map(({ pdu }) => memberSlot(pdu.sender)))];
  const state = filter.lazyLoadMembers
    ? [...(await room.inSlots(senders)).values(), ...(await citedSenders(room, events))]
    : await room.state();
  return state.filter(({ pdu }) => filter.allows(pdu));
}

export interface Surroundings {
  /** The nearest first, on both sides. */
  readonly before: StoredEvent[];
  readonly after: StoredEvent[];
  readonly start: string;
  readonly end: string;
}

/** What the user may see on either side of an event, with tokens that lead on. Throws if the room is closed to them. */
export async function readSurroundings(
  server: Homeserver,
  viewer: Viewer,
  event: StoredEvent,
  limits: { readonly before: number; readonly after: number },
  filter: EventFilter,
): Promise<Surroundings> {
  const { through } = await accessTo(viewer, event.roomId);
  const side = async (dir: 'b' | 'f', position: number, limit: number): Promise<StoredEvent[]> => {
    const from = { kind: 'timeline', depth: event.pdu.depth, position } as const;
    return (await readPage(server, viewer, event.roomId, { dir, from, through, limit, filter })).events;
  };
  const [before, after] = await Promise.all([
    side('b', event.position - 1, limits.before),
    side('f', event.position, limits.after),
  ]);
  const [first, last] = [before.at(-1) ?? event, after.at(-1) ?? event];
  return {
    before,
    after,
    start: timelineToken(first.pdu.depth, first.position - 1),
    end: timelineToken(last.pdu.depth, last.position),
  };
}

/** The answer to `/context`. */
export async function readContext(
  server: Homeserver,
  viewer: Viewer,
  { roomId, eventId, limit, filter }: { roomId: string; eventId: string; limit: number; filter: EventFilter },
): Promise<JsonObject> {
  const { room } = await accessTo(viewer, roomId);
  const event = await visibleEvent(viewer, roomId, eventId);
  if (!event) throw notFound('There is no such event, or you may not see it');
  const limits = { before: Math.floor(limit / 2), after: Math.ceil(limit / 2) };
  const { before, after, start, end } = await readSurroundings(server, viewer, event, limits, filter);
  const all = [...before, event, ...after];
  const state = await stateFor((await server.rooms.atEvent(after.at(-1) ?? event, 'after')) ?? room, all, filter);
  const shown = await viewer.present(all);
  return {
    start,
    end,
    events_before: shown.slice(0, before.length),
    event: shown[before.length],
    events_after: shown.slice(before.length + 1),
    state: await viewer.present(state, { asState: true }),
  };
}
