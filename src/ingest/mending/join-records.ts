import { newRecord } from '../../log/record.js';
import { prevEventIds, type RoomEvent } from '../../matrix/pdu.js';
import type { GivenState } from '../../projections/views/given-states.js';
import { listedServers } from '../../projections/views/partial-joins.js';
import type { Root } from '../../statetree/node.js';
import { unplacedPrevIds } from '../events/given-state.js';
import { resolveRoots } from '../events/resolve.js';
import type { RoomDraft } from '../events/room-draft.js';
import type { Term } from '../term.js';

/** Whether every node can read the records that mend a room. */
export const mayMend = ({ journal }: Term): boolean => !journal.readers?.unreadable.has('GivenStateChecked');

/** The state before a join that follows on from events which have their place here. Undefined for any other. */
export async function ownStateBefore(room: RoomDraft, join: RoomEvent): Promise<Root | undefined> {
  const prevEvents = await room.rooms.events(prevEventIds(join.pdu));
  const isOwn = prevEvents.length > 0 && prevEvents.every(({ roomId }) => roomId === room.roomId);
  if (!isOwn || (await unplacedPrevIds(room, join)).length > 0) return undefined;
  return resolveRoots(room, (await Promise.all(prevEvents.map((prev) => room.stateAfter(prev)))) as Root[]);
}

/** Belongs in the commit of the join. */
export function beginPartialJoin(room: RoomDraft, eventId: string, servers: readonly string[]): void {
  room.records.append(newRecord('PartialJoinBegun', { roomId: room.roomId, eventId, servers }));
  room.moveTip({ isPartial: true });
  room.records.whenCommitted((_, last) => room.term.overlay.hold(listedServers, [room.roomId], servers, last));
}

export interface Check {
  readonly eventId: string;
  readonly server: string;
  readonly missing: number;
  readonly completes: boolean;
}

export function recordCheck(room: RoomDraft, check: Check, last?: GivenState['checked']): void {
  const attempt = (last?.attempt ?? 0) + 1;
  // The first may have completed a join, and then the views still need it.
  const releases = last && last.attempt > 1 ? [last.position] : [];
  room.records.append(newRecord('GivenStateChecked', { roomId: room.roomId, ...check, attempt }, { releases }));
  room.term.outlierNotes.forget(room.roomId);
  room.moveTip({ isPartial: room.isPartial && !check.completes });
}
