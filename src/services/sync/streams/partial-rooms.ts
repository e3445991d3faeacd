import type { Room } from '../../../projections/read/room.js';
import { isMemberSlot, type StateEntry } from '../../../projections/read/state-entries.js';
import { partialJoins } from '../../../projections/views/partial-joins.js';
import type { Reader } from '../../../store/reader.js';

const FEW_MEMBERS = 200;

/** The position from which a room has had all its members: 0 for most rooms, and infinity while they are on their way. */
export async function wholeSince(views: Reader, roomId: string): Promise<number> {
  const join = await views.get(partialJoins, [roomId]);
  return join ? join.completedAt || Number.POSITIVE_INFINITY : 0;
}

/**
 * Changes to a room's state since a position, for a client that loads members lazily. It is spared the crowd that was
 * there before a partial join, since it asks for the members when it needs them.
 */
export async function withoutLateMembers(
  room: Room,
  after: number,
  changes: readonly StateEntry[],
): Promise<readonly StateEntry[]> {
  const { views, tree } = room.rooms;
  if (changes.length <= FEW_MEMBERS || (await wholeSince(views, room.roomId)) <= after) return changes;
  const knownSlots = new Set((await tree.entries((await room.atPosition(after)).root)).map(([slot]) => slot));
  return changes.filter(([slot]) => !isMemberSlot(slot) || knownSlots.has(slot));
}
