import { Verdict } from '../../log/generated/types.js';
import { stateSlot } from '../../matrix/state-slot.js';
import type { Root } from '../../statetree/node.js';
import type { TreeChange } from '../../statetree/state-tree.js';
import { inSlices } from '../../support/slices.js';
import type { RoomDraft } from './room-draft.js';

const CHANGES_PER_TURN = 2000;

/** The state that another server has named by its IDs, without the events that are unknown or rejected here. */
export async function givenState(room: RoomDraft, stateIds: readonly string[]): Promise<Root> {
  const { rooms, present } = room;
  const others = new Set(stateIds);
  const changes = new Map<string, string | undefined>();
  for (const [slot, eventId] of await rooms.tree.entries(present.root)) {
    if (!others.delete(eventId)) changes.set(slot, undefined);
  }
  await inSlices([...others], async (slice) => {
    for (const { eventId, roomId, verdict, pdu } of await rooms.events(slice)) {
      if (roomId !== room.roomId || verdict === Verdict.REJECTED || pdu.state_key === undefined) continue;
      changes.set(stateSlot(pdu.type, pdu.state_key), eventId);
    }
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
