import { memberSlot, stateSlot } from '../../../matrix/state-slot.js';
import { citedSenders } from '../../../projections/read/partial-state.js';
import type { Room } from '../../../projections/read/room.js';
import { changedEntries, entriesButMembers } from '../../../projections/read/state-entries.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { EMPTY_ROOT, type Root } from '../../../statetree/node.js';
import { withoutLateMembers } from '../streams/partial-rooms.js';
import type { Timeline } from '../streams/timeline.js';
import type { SyncContext } from './context.js';

export interface StateRequest {
  /** The room's present state at the timeline's end. */
  readonly room: Room;
  /** The state that the client has. */
  readonly known: Root;
  /** What the client had before, if it is now given the room afresh. */
  readonly earlier: Root;
  readonly timeline: Timeline;
  readonly heroes: readonly string[];
}

/**
 * What takes the client from the state it has to the room's present state. That comes from a diff of the two and not
 * from the timeline, so it includes what a merged fork changed and what a filter or a gap hides.
 */
export async function stateBlock(context: SyncContext, request: StateRequest): Promise<StoredEvent[]> {
  const { room, known, timeline, heroes } = request;
  const { rooms } = context.server;
  const { tree } = rooms;
  const filter = context.filter.state;
  if (!filter.allowsRoom(room.roomId)) return [];
  const lazy = filter.lazyLoadMembers;
  const isFull = known === EMPTY_ROOT;
  const changes = await (lazy && isFull ? entriesButMembers(tree, room.root) : changedEntries(tree, known, room.root));
  const after = context.since?.position ?? 0;
  const state = new Map(lazy && !isFull ? await withoutLateMembers(room, after, changes) : changes);

  if (lazy && isFull && request.earlier !== EMPTY_ROOT) {
    // The client may still hold members that it loaded before.
    for (const { key, before, after } of await tree.diff(request.earlier, room.root)) {
      if (before && after) state.set(key, after);
    }
  }
  const wanted = new Set<string>();
  if (lazy) {
    for (const { pdu } of timeline.events) wanted.add(memberSlot(pdu.sender));
    for (const userId of isFull ? [context.userId, ...heroes] : heroes) wanted.add(memberSlot(userId));
  }
  const setByTimeline = new Set<string>();
  for (const { pdu } of timeline.events) {
    if (pdu.state_key !== undefined) setByTimeline.add(stateSlot(pdu.type, pdu.state_key));
  }

  const take = async (slot: string, root: Root): Promise<void> => {
    const eventId = await tree.get(root, slot);
    const isNeeded = eventId !== undefined && (isFull || wanted.has(slot) || eventId !== (await tree.get(known, slot)));
    if (isNeeded) state.set(slot, eventId);
    else state.delete(slot);
  };
  const [first] = timeline.events;
  if (context.stateKey !== 'state') {
    if (lazy && isFull) for (const slot of setByTimeline) wanted.add(slot);
  } else if (first && setByTimeline.size > 0) {
    // The client applies the timeline afterwards, so these slots are given as they were before it.
    const start = timeline.whole && !isFull ? known : ((await rooms.statesAt(first.position))?.before ?? known);
    await Promise.all([...setByTimeline].map((slot) => take(slot, start)));
    for (const slot of setByTimeline) wanted.delete(slot);
  }
  for (const slot of wanted) if (!state.has(slot)) await take(slot, room.root);

  for (const { eventId, pdu } of lazy ? await citedSenders(room, timeline.events) : [])
    state.set(memberSlot(pdu.state_key as string), eventId);

  if (state.size === 0) return [];
  const events = await rooms.events([...state.values()]);
  return filter.allowsAll ? events : events.filter(({ pdu }) => filter.allows(pdu));
}
