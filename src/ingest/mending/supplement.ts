import { type StateChange, Verdict } from '../../log/generated/types.js';
import { membershipOf } from '../../matrix/pdu.js';
import { splitStateSlot, stateSlot } from '../../matrix/state-slot.js';
import { memberCounts } from '../../projections/views/room-joined.js';
import type { Root } from '../../statetree/node.js';
import type { TreeChange } from '../../statetree/state-tree.js';
import { inSlices } from '../../support/slices.js';
import type { Decision } from '../decision.js';
import { DraftRooms } from '../events/draft-rooms.js';
import type { RoomDraft } from '../events/room-draft.js';
import { CHANGES_PER_MENDING, mendPresent } from './present.js';

interface Entry {
  readonly eventId: string;
  readonly membership: string | undefined;
}

/**
 * What a given state lacks of another server's list, and this server has by now. It only ever fills empty slots, so the
 * server that is asked cannot remove or replace anything.
 */
export class Supplement {
  /** The events of the list that are unknown or rejected here. */
  missing = 0;
  readonly #entries = new Map<string, Entry>();
  /** The last state that was supplemented, and the result. The next is usually close to it. */
  #last: readonly [Root, Root] | undefined;

  /** It needs no turn of the room. */
  static async find({ term }: Decision, roomId: string, given: Root, stateIds: readonly string[]): Promise<Supplement> {
    const rooms = new DraftRooms(term.overlay, term.logId);
    const supplement = new Supplement();
    const held = new Set<string>();
    const heldIds = new Set<string>();
    await inSlices(await rooms.tree.entries(given), (slice) => {
      for (const [slot, eventId] of slice) {
        held.add(slot);
        heldIds.add(eventId);
      }
    });
    await inSlices(stateIds, async (slice) => {
      const unread: string[] = [];
      const add = (slot: string, entry: Entry): unknown => held.has(slot) || supplement.#entries.set(slot, entry);
      for (const eventId of slice.filter((id) => !heldIds.has(id))) {
        const note = term.outlierNotes.get(roomId, eventId);
        if (note) add(note.slot, { eventId, membership: note.membership });
        else unread.push(eventId);
      }
      for (const event of await rooms.findEvents(unread)) {
        if (!event || event.verdict === Verdict.REJECTED) supplement.missing++;
        else if (event.roomId === roomId && event.pdu.state_key !== undefined) {
          add(stateSlot(event.pdu.type, event.pdu.state_key), {
            eventId: event.eventId,
            membership: membershipOf(event),
          });
        }
      }
    });
    return supplement;
  }

  get size(): number {
    return this.#entries.size;
  }

  /** Adds it to the room's present state, a record at a time. Local users have their turns in between. */
  async fillPresent(decision: Decision, roomId: string, belated: boolean): Promise<void> {
    const fill = async (slots: readonly string[]): Promise<void> => {
      const room = (await decision.room(roomId)) as RoomDraft;
      const changes: StateChange[] = [];
      for (const slot of slots) {
        if ((await room.rooms.tree.get(room.present.root, slot)) !== undefined) continue;
        const [type, stateKey] = splitStateSlot(slot);
        const { eventId, membership = '' } = this.#entries.get(slot) as Entry;
        changes.push({ type, stateKey, eventId, membership, previousMembership: '' });
      }
      if (changes.length > 0) await mendPresent(room, changes, { belated });
      decision.commit();
      decision.leaveRooms();
      await decision.term.journal.durable;
      // The views keep pace, so that no read waits for more than one of these.
      await decision.views.get(memberCounts, [roomId]);
    };
    // In order, so that each record rebuilds its own part of the tree.
    await inSlices([...this.#entries.keys()].sort(), fill, CHANGES_PER_MENDING);
  }

  /** A state with its empty slots filled. The room's present state must have been filled. */
  async addTo({ rooms, present }: RoomDraft, root: Root): Promise<Root> {
    if (this.size === 0) return root;
    const [near, supplemented] = this.#last ?? [present.root, present.root];
    const edits: TreeChange[] = [];
    for (const { key, before, after } of await rooms.tree.diff(near, root)) {
      const filler = this.#entries.get(key)?.eventId;
      if ((after ?? filler) !== (before ?? filler)) edits.push([key, after ?? filler]);
    }
    this.#last = [root, await rooms.update(supplemented, edits)];
    return this.#last[1];
  }
}
