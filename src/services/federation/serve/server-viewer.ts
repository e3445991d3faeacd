import { Verdict } from '../../../log/generated/types.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { membershipOf, type Pdu } from '../../../matrix/pdu.js';
import { redact } from '../../../matrix/redaction.js';
import { memberSlot } from '../../../matrix/state-slot.js';
import { historyVisibilityOf } from '../../../matrix/visibility.js';
import { listedServersOf } from '../../../projections/read/partial-state.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { accounts } from '../../../projections/views/accounts.js';
import { streamTails } from '../../../projections/views/room-events.js';
import { EMPTY_ROOT, type Root } from '../../../statetree/node.js';

const MEMBER_PREFIX = memberSlot('');
const RULING_TYPES = ['m.room.create', 'm.room.power_levels', 'm.room.join_rules', 'm.room.third_party_invite'];

/** A room's events as a server that is in it may see them. One is made for each request. */
export class ServerViewer {
  #root = EMPTY_ROOT;
  /** The membership of each of the server's users in that state. */
  readonly #members = new Map<string, string | undefined>();

  constructor(
    readonly room: Room,
    readonly origin: string,
  ) {}

  async pdus(events: readonly StoredEvent[]): Promise<Pdu[]> {
    const pdus: Pdu[] = [];
    for (const event of events) pdus.push(await this.pdu(event));
    return pdus;
  }

  /** An event that history visibility hides is given redacted, which keeps the graph whole. */
  async pdu(event: StoredEvent): Promise<Pdu> {
    const { room } = this;
    const { type, state_key } = event.pdu;
    // Every server needs the present state, and what authorises other events could be misjudged once redacted.
    const isNeeded =
      state_key !== undefined &&
      (RULING_TYPES.includes(type) || (await room.get(type, state_key))?.eventId === event.eventId);
    return isNeeded || (await this.maySee(event)) ? event.pdu : redact(event.pdu, room.version);
  }

  /** Calls must not overlap. */
  async maySee(event: StoredEvent): Promise<boolean> {
    const { room, origin } = this;
    const { sender, state_key = '' } = event.pdu;
    const { views } = room.rooms;
    const [tail, account] = await Promise.all([views.get(streamTails, [room.roomId]), views.get(accounts, [sender])]);
    // What a user wrote who has asked to be erased goes only to servers that were there to receive it.
    const isErased = account?.erased === true;
    if (!tail?.everRestricted && !isErased) return true;
    if (serverOf(sender) === origin || (membershipOf(event) && serverOf(state_key) === origin)) return true;
    const before = await room.atEvent(event, 'before');
    if (!before) return false;
    const visibility = isErased ? 'joined' : historyVisibilityOf(await before.get('m.room.history_visibility'));
    if (visibility === 'shared' || visibility === 'world_readable') return true;
    // All that is accepted in a partial room came after the join, at which the server was said to be in it.
    const listed = event.verdict === Verdict.ACCEPTED ? await listedServersOf(views, room.roomId) : [];
    if (listed.includes(origin)) return true;
    await this.#moveTo(before.root);
    const memberships = new Set(this.#members.values());
    return memberships.has('join') || (visibility === 'invited' && memberships.has('invite'));
  }

  // By differences, so that a page of history costs one pass over the members and not one for each event.
  async #moveTo(root: Root): Promise<void> {
    const { rooms } = this.room;
    for (const { key, after } of await rooms.tree.diff(this.#root, root)) {
      if (!key.startsWith(MEMBER_PREFIX) || serverOf(key.slice(MEMBER_PREFIX.length)) !== this.origin) continue;
      this.#members.set(key, after && membershipOf(await rooms.event(after)));
    }
    this.#root = root;
  }
}
