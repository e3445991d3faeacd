import { MAX_PREV_EVENTS } from '../../matrix/event-format.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { RoomEvent } from '../../matrix/pdu.js';
import { stateSlot } from '../../matrix/state-slot.js';
import { destinations } from '../../projections/views/destinations.js';
import type { Root } from '../../statetree/node.js';
import type { Judgement } from './judge.js';
import { resolveRoots, statesAfterHeads } from './resolve.js';
import type { RoomDraft } from './room-draft.js';
import type { Head } from './room-tips.js';

const MAX_HEADS = 2 * MAX_PREV_EVENTS;
const STALE_DEPTH = 100;

export const isFarBehind = ({ depth }: Head, { pdu }: RoomEvent): boolean => depth < pdu.depth - STALE_DEPTH;

/** Where a server floods the room with forks: the oldest heads whose state a later head has too. */
async function surplusHeads(room: RoomDraft): Promise<string[]> {
  if (room.heads.length < MAX_HEADS) return [];
  const heads = await room.rooms.events(room.heads.map(({ eventId }) => eventId));
  const states = await Promise.all(heads.map((head) => room.stateAfter(head)));
  return heads
    .filter((_, index) => states.lastIndexOf(states[index]) > index)
    .slice(0, heads.length - MAX_HEADS + 1)
    .map(({ eventId }) => eventId);
}

/**
 * The heads that the room has left far behind, as those from before an outage, if they add nothing to its state.
 * What follows them is in a gap, so no event that comes will name them.
 */
async function staleHeads(
  room: RoomDraft,
  event: RoomEvent,
  stateBefore: Root,
  others: readonly Head[],
): Promise<string[]> {
  const { pdu } = event;
  const behind = others.filter((head) => isFarBehind(head, event));
  // Resolution cannot read a state event before it is recorded. The next message will do.
  if (behind.length === 0 || pdu.state_key !== undefined) return [];
  const { views, signingKey } = room.term;
  const delivered = (await views.get(destinations, [serverOf(pdu.sender)]))?.delivered ?? 0;
  const stale: string[] = [];
  for (const head of await room.rooms.events(behind.map((one) => one.eventId))) {
    // Until another server has an event of this one, being named by the next is its surest way out.
    const isOwn = serverOf(head.pdu.sender) === signingKey.serverName;
    const isShared = async (): Promise<boolean> =>
      head.position <= delivered ||
      (await room.rooms.tree.get(stateBefore, stateSlot(head.pdu.type, head.pdu.state_key))) === head.eventId;
    if (!isOwn || (await isShared())) stale.push(head.eventId);
  }
  if (stale.length === 0) return [];
  const resolvedWith = async (heads: readonly Head[]): Promise<Root> =>
    resolveRoots(room, [stateBefore, ...(await statesAfterHeads(room, heads))]);
  const rest = others.filter((head) => !stale.includes(head.eventId));
  return (await resolvedWith(rest)) === (await resolvedWith(others)) ? stale : [];
}

/** The heads that a new event removes: those that it follows, and those that the room can do without. */
export async function headsRemovedBy(
  room: RoomDraft,
  event: RoomEvent,
  { follows, stateBefore }: Judgement,
): Promise<string[]> {
  const removed = [...follows, ...(await surplusHeads(room))];
  const others = room.heads.filter(({ eventId }) => !removed.includes(eventId));
  return [...removed, ...(await staleHeads(room, event, stateBefore, others))];
}
