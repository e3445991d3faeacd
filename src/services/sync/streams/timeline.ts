import { Verdict } from '../../../log/generated/types.js';
import type { EventFilter } from '../../../matrix/filter.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { prevEventIds } from '../../../matrix/pdu.js';
import type { RoomStream } from '../../../projections/read/stream.js';
import type { Viewer } from '../../../projections/read/viewer.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import type { Homeserver } from '../../context/homeserver.js';

export const MAX_TIMELINE_EVENTS = 1000;
/** How many events a filter may pass over before the timeline is given as limited. */
const MAX_SKIPPED_EVENTS = 256;
const MIN_FURTHER_EVENTS = 32;

export type Sight = Pick<Viewer, 'visible'>;

export interface TimelineRange {
  readonly after: number;
  readonly through: number;
  readonly limit: number;
  readonly filter?: EventFilter | undefined;
}

export interface Timeline {
  /** Oldest first. */
  readonly events: StoredEvent[];
  /** There are earlier events that the client has not been given. */
  readonly limited: boolean;
  /** The events are all that the room gained in the range. */
  readonly whole: boolean;
}

/** Events made here follow the room's head, except a join through another server. */
function mayFollowGap(event: StoredEvent, previous: StoredEvent | undefined, serverName: string): boolean {
  const { pdu } = event;
  if (pdu.type !== 'm.room.member' && serverOf(pdu.sender) === serverName) return false;
  return prevEventIds(pdu).some((eventId) => eventId !== previous?.eventId);
}

/** The index of the last event that follows one which this server did not have in its place, or -1. */
async function lastGap({ rooms, serverName }: Homeserver, events: readonly StoredEvent[]): Promise<number> {
  const suspects = events.filter((event, index) => mayFollowGap(event, events[index - 1], serverName));
  if (suspects.length === 0) return -1;
  const parents = await Promise.all(suspects.map(({ pdu }) => rooms.findEvents(prevEventIds(pdu))));
  const isMissing = (parent: StoredEvent | undefined): boolean =>
    !parent || parent.verdict === Verdict.OUTLIER || parent.verdict === Verdict.BACKFILLED;
  const last = suspects.findLast((_, index) => parents[index]?.some(isMissing));
  return last ? events.indexOf(last) : -1;
}

/** The last events in a range that the user may see and wants. They never span a gap in the room's history. */
export async function readTimeline(
  server: Homeserver,
  viewer: Sight,
  stream: RoomStream,
  { after, through, limit, filter }: TimelineRange,
): Promise<Timeline> {
  if (stream.lastPosition <= after) return { events: [], limited: false, whole: true };
  const first = after === 0 ? 0 : await stream.countThrough(after);
  const last = await stream.countThrough(through);
  let events: StoredEvent[] = [];
  let start = last;
  let gap = -1;
  while (start > first && gap < 0 && events.length < limit && last - start < limit + MAX_SKIPPED_EVENTS) {
    const end = start;
    start = Math.max(first, end - (end === last ? limit : Math.max(limit, MIN_FURTHER_EVENTS)));
    let page = await server.rooms.eventsAt(await stream.slice(start, end));
    gap = await lastGap(server, page);
    if (gap > 0) page = page.slice(gap);
    if (filter && !filter.allowsAll) page = page.filter(({ pdu }) => filter.allows(pdu));
    events = (await viewer.visible(page)).concat(events);
  }
  const limited = start > first || gap >= 0 || events.length > limit;
  if (events.length > limit) events = events.slice(events.length - limit);
  return { events, limited, whole: !limited && events.length === last - first };
}
