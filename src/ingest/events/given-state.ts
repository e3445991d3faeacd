import { Verdict } from '../../log/generated/types.js';
import { prevEventIds, type RoomEvent } from '../../matrix/pdu.js';
import { stateSlot } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import type { Root } from '../../statetree/node.js';
import type { TreeChange } from '../../statetree/state-tree.js';
import { inSlices } from '../../support/slices.js';
import type { RoomDraft } from './room-draft.js';

const CHANGES_PER_TURN = 1000;

/** The state that another server has named by its IDs, without the events that are unknown or rejected here. */
export async function givenState(room: RoomDraft, stateIds: readonly string[]): Promise<Root> {
  const { rooms, present } = room;
  const others = new Set(stateIds);
  const changes = new Map<string, string | undefined>();
  for (const [slot, eventId] of await rooms.tree.entries(present.root)) {
    if (!others.delete(eventId)) changes.set(slot, undefined);
  }
  await inSlices([...others], async (slice) => {
    const slots = new Map(slice.map((eventId) => [eventId, room.noteOn(eventId)?.slot]));
    for (const { eventId, roomId, verdict, pdu } of await rooms.events(slice.filter((id) => !slots.get(id)))) {
      if (roomId !== room.roomId || verdict === Verdict.REJECTED || pdu.state_key === undefined) continue;
      slots.set(eventId, stateSlot(pdu.type, pdu.state_key));
    }
    for (const [eventId, slot] of slots) if (slot) changes.set(slot, eventId);
  });
  // In order, so that each turn rebuilds its own part of the tree.
  const sorted = [...changes.keys()].sort().map((slot): TreeChange => [slot, changes.get(slot)]);
  let { root } = present;
  const apply = async (slice: readonly TreeChange[]): Promise<void> => {
    root = await rooms.update(root, slice);
  };
  await inSlices(sorted, apply, CHANGES_PER_TURN);
  return root;
}

/** Where history breaks off behind an event whose state was given. */
export async function unplacedPrevIds(room: RoomDraft, { pdu }: RoomEvent): Promise<string[]> {
  const unplaced = new Set(prevEventIds(pdu));
  for (const prev of await room.rooms.events([...unplaced])) {
    if (await hasPlace(room, prev)) unplaced.delete(prev.eventId);
  }
  return [...unplaced];
}

export const hasPlace = async (room: RoomDraft, event: StoredEvent): Promise<boolean> =>
  event.verdict !== Verdict.OUTLIER && (await room.stateAfter(event)) !== undefined;
