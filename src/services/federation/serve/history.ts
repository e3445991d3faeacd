import { Verdict } from '../../../log/generated/types.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { membershipOf, type Pdu, prevEventIds } from '../../../matrix/pdu.js';
import { isInTimeline } from '../../../projections/pdu-record.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { events } from '../../../projections/views/room-events.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isInRoom, roomForMember } from '../access.js';
import { assertAllowedByAcl, isAllowedByAcl } from '../acl.js';
import { withTarget } from '../redaction-target.js';
import { ServerViewer } from './server-viewer.js';

export const MAX_PAGE = 100;
const PULL_SCAN = 500;

interface Walk {
  readonly limit: number;
  readonly stopAt?: readonly string[];
  readonly minDepth?: number;
}

/** These events and their ancestors, the deepest first. */
export async function walkBack(
  room: Room,
  startIds: readonly string[],
  { limit, stopAt = [], minDepth = 0 }: Walk,
): Promise<StoredEvent[]> {
  const seen = new Set(stopAt);
  const frontier: StoredEvent[] = [];
  const walked: StoredEvent[] = [];
  for (let next = startIds; walked.length < limit; ) {
    const fresh = [...new Set(next)].filter((eventId) => !seen.has(eventId));
    for (const eventId of fresh) seen.add(eventId);
    for (const event of await room.rooms.events(fresh)) {
      const belongs = event.roomId === room.roomId && event.verdict !== Verdict.OUTLIER;
      if (belongs && event.pdu.depth >= minDepth) frontier.push(event);
    }
    const deepest = frontier.sort((a, b) => a.pdu.depth - b.pdu.depth || a.position - b.position).pop();
    if (!deepest) break;
    walked.push(deepest);
    next = prevEventIds(deepest.pdu);
  }
  return walked;
}

/** A server whose last user has just been removed still needs what led up to that, or the user would never hear. */
async function roomOfRemoved(server: Homeserver, origin: string, [event]: StoredEvent[]): Promise<Room | undefined> {
  const userId = event?.pdu.state_key ?? '';
  if (!event || serverOf(userId) !== origin || !['leave', 'ban'].includes(membershipOf(event) ?? '')) return undefined;
  const before = event.verdict === Verdict.ACCEPTED ? await server.rooms.atEvent(event, 'before') : undefined;
  if ((await before?.membership(userId)) !== 'join') return undefined;
  await assertAllowedByAcl(server, event.roomId, origin);
  return before;
}

/** The events between those that a server has and those that it could not place, the oldest first. */
export async function missingEventsFor(
  server: Homeserver,
  origin: string,
  roomId: string,
  latestIds: readonly string[],
  walk: Walk,
): Promise<Pdu[]> {
  const latest = (await server.rooms.events(latestIds)).filter((event) => event.roomId === roomId);
  const removedFrom = latest.length === 1 ? await roomOfRemoved(server, origin, latest) : undefined;
  const room = removedFrom ?? (await roomForMember(server, roomId, origin));
  const startIds = latest.flatMap(({ pdu }) => prevEventIds(pdu));
  const found = await walkBack(room, startIds, { ...walk, stopAt: [...(walk.stopAt ?? []), ...latestIds] });
  const missed = await Promise.all(found.reverse().map((event) => withTarget(server.log, event)));
  return new ServerViewer(room, origin).pdus(missed);
}

/** One server's events after a log position that the caller may see. A page may be empty and still not the last. */
export async function pullFor(
  server: Homeserver,
  caller: string,
  { origin, after, limit }: { origin: string; after: number; limit: number },
): Promise<{ pdus: Pdu[]; next: number; more: boolean }> {
  const viewers = new Map<string, ServerViewer | undefined>();
  const viewerOf = async (roomId: string): Promise<ServerViewer | undefined> => {
    if (!viewers.has(roomId)) {
      const allowed = (await isInRoom(server, roomId, caller)) && (await isAllowedByAcl(server, roomId, caller));
      const room = allowed ? await server.rooms.open(roomId) : undefined;
      viewers.set(roomId, room && new ServerViewer(room, caller));
    }
    return viewers.get(roomId);
  };
  const cells = await server.views.scan(events, { after: [after], limit: PULL_SCAN });
  const pdus: Pdu[] = [];
  let next = after;
  for (const { value: event } of cells) {
    if (pdus.length >= limit) return { pdus, next, more: true };
    next = event.position;
    if (serverOf(event.pdu.sender) !== origin || !isInTimeline(event.verdict)) continue;
    if (await (await viewerOf(event.roomId))?.maySee(event)) pdus.push(event.pdu);
  }
  return { pdus, next, more: cells.length === PULL_SCAN };
}
