import type { StateChange, StateDelta } from '../../log/generated/types.js';
import { type Fields, newRecord } from '../../log/record.js';
import { membershipOf } from '../../matrix/pdu.js';
import { splitStateSlot } from '../../matrix/state-slot.js';
import type { Rooms } from '../../projections/read/rooms.js';
import type { TreeDifference } from '../../statetree/state-tree.js';
import { inSlices } from '../../support/slices.js';
import type { OpenCommit } from '../open-commit.js';
import type { OutlierNote } from './outlier-notes.js';

// A change has three identifiers of up to 255 bytes, so this many leave room for two deltas and an event in a commit.
const CHANGES_PER_RECORD = 500;

/** The differences as a record carries them. Only a change to the present state needs `withMemberships`. */
export async function toStateChanges(
  rooms: Rooms,
  differences: readonly TreeDifference[],
  withMemberships: boolean,
  noteOn?: (eventId: string) => OutlierNote | undefined,
): Promise<StateChange[]> {
  const changes: StateChange[] = [];
  await inSlices(differences, async (slice) => {
    const slots = slice.map(({ key }) => splitStateSlot(key));
    const memberships = new Map<string, string | undefined>();
    const unread: string[] = [];
    for (const [index, { before, after }] of slice.entries()) {
      if (!withMemberships || slots[index]?.[0] !== 'm.room.member') continue;
      for (const eventId of [before, after].filter((id) => id !== undefined)) {
        const note = noteOn?.(eventId);
        if (note) memberships.set(eventId, note.membership);
        else unread.push(eventId);
      }
    }
    if (unread.length > 0)
      for (const event of await rooms.events(unread)) memberships.set(event.eventId, membershipOf(event));
    for (const [index, { before = '', after = '' }] of slice.entries()) {
      const [type, stateKey] = slots[index] as [string, string];
      const [membership = '', previousMembership = ''] = [memberships.get(after), memberships.get(before)];
      changes.push({ type, stateKey, eventId: after, membership, previousMembership });
    }
  });
  return changes;
}

/** A delta that fits a commit. The excess is committed ahead, together with all that the decision has appended. */
export async function toDelta(
  records: OpenCommit,
  roomId: string,
  changes: readonly StateChange[],
): Promise<Fields<StateDelta> | undefined> {
  if (changes.length <= CHANGES_PER_RECORD) return changes.length > 0 ? { changes } : undefined;
  const staged: number[] = [];
  let flushing: Promise<void> | undefined;
  records.commit();
  for (let start = 0; start < changes.length; start += CHANGES_PER_RECORD) {
    records.append(
      newRecord('StateChangesStaged', { roomId, changes: changes.slice(start, start + CHANGES_PER_RECORD) }),
    );
    staged.push(records.commit());
    // One part is made while the one before it is flushed.
    await flushing;
    flushing = records.journal.durable;
  }
  await flushing;
  return { staged };
}
