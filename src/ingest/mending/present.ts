import type { StateChange } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import { serverOf } from '../../matrix/identifiers.js';
import { stateSlot } from '../../matrix/state-slot.js';
import { eventStates } from '../../projections/views/state-node.js';
import type { TreeChange } from '../../statetree/state-tree.js';
import type { RoomDraft } from '../events/room-draft.js';
import type { Head } from '../events/room-tips.js';

/** So many fit in a commit whatever their IDs, and no view takes long to fold them. */
export const CHANGES_PER_MENDING = 500;

/** Appends one change to the room's present state. With `heads`, it is the last of its series. */
export async function mendPresent(
  room: RoomDraft,
  changes: readonly StateChange[],
  { heads, belated }: { heads?: readonly Head[] | undefined; belated?: boolean },
): Promise<void> {
  const { roomId, records, term, tip } = room;
  const edits = changes.map(
    ({ type, stateKey, eventId }): TreeChange => [stateSlot(type, stateKey), eventId || undefined],
  );
  const root = await room.rooms.update(tip.root, edits);
  let { localMembers } = tip;
  for (const { stateKey, membership, previousMembership } of changes) {
    if (serverOf(stateKey) !== term.signingKey.serverName) continue;
    localMembers += Number(membership === 'join') - Number(previousMembership === 'join');
  }
  const without = (some: readonly Head[], others: readonly Head[]): Head[] =>
    some.filter(({ eventId }) => !others.some((other) => other.eventId === eventId));
  const index = records.append(
    newRecord('PresentStateMended', {
      roomId,
      presentChange: changes.length > 0 ? { changes } : undefined,
      last: heads !== undefined,
      headRemoved: heads && without(tip.heads, heads).map(({ eventId }) => eventId),
      headAdded: heads && without(heads, tip.heads),
      belated,
    }),
  );
  room.moveTip({ root, localMembers, heads: heads ?? tip.heads });
  records.whenCommitted((first, last) =>
    term.overlay.hold(eventStates, [first + index], { before: tip.root, after: root, present: root }, last),
  );
}
