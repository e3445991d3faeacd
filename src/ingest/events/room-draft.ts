import { type PduRecorded, type StateChange, StateReferenceBase, Verdict } from '../../log/generated/types.js';
import { type Fields, newRecord } from '../../log/record.js';
import type { Ruling } from '../../matrix/auth/ruling.js';
import { EventText } from '../../matrix/event-text.js';
import { serverOf } from '../../matrix/identifiers.js';
import { prevEventIds, type RoomEvent } from '../../matrix/pdu.js';
import { redact } from '../../matrix/redaction.js';
import type { RoomVersion } from '../../matrix/room-versions.js';
import { stateSlot } from '../../matrix/state-slot.js';
import { Room } from '../../projections/read/room.js';
import { redactStored, type StoredEvent } from '../../projections/stored-event.js';
import { eventPositions, events } from '../../projections/views/room-events.js';
import { type EventStates, eventStates, stateNodes } from '../../projections/views/state-node.js';
import { EMPTY_ROOT, type Root } from '../../statetree/node.js';
import type { OpenCommit } from '../open-commit.js';
import type { Term } from '../term.js';
import type { StoredAuthState } from './auth-states.js';
import { DraftRooms } from './draft-rooms.js';
import type { OutlierNote } from './outlier-notes.js';
import type { Head, RoomTip } from './room-tips.js';
import { toDelta, toStateChanges } from './state-delta.js';

type RecordedAsGiven =
  | 'transaction'
  | 'distribute'
  | 'outOfBand'
  | 'strippedStateJson'
  | 'stateGiven'
  | 'missingPrev'
  | 'skippedPrev'
  | 'gapOpened'
  | 'awaits'
  | 'judgedAgain';

/** What the writer has decided about an event. */
export interface Placement extends Fields<Pick<PduRecorded, RecordedAsGiven>> {
  readonly verdict: Verdict;
  readonly ruling?: Ruling | undefined;
  /** The event's, if it is at hand. */
  readonly text?: EventText | undefined;
  /** Undefined when unknown, as for an outlier. */
  readonly stateBefore?: Root | undefined;
  /** A committed event whose state is close to `stateBefore`, to keep the delta small. */
  readonly near?: StoredEvent | undefined;
  /** For an accepted event: the heads that it replaces. By default those among its `prev_events`. */
  readonly headRemoved?: readonly string[] | undefined;
  /** For an accepted event: the new present state, from the state after the event and the heads that remain beside it. */
  readonly resolvePresent?: ((after: Root, otherHeads: readonly Head[]) => Promise<Root>) | undefined;
  /** The outlier record of this same event. */
  readonly supersedes?: StoredEvent | undefined;
  /** The committed event that this redaction takes effect on. */
  readonly redacts?: StoredEvent | undefined;
  /** A redaction, recorded earlier, that applies to this event. */
  readonly redactedBy?: string | undefined;
}

interface Unpublished {
  readonly index: number;
  readonly event: StoredEvent;
  readonly states: EventStates | undefined;
  readonly redacts: StoredEvent | undefined;
  readonly reversesVerdict: boolean | undefined;
}

/** A room while one decision has its turn. Nothing here reaches other decisions before the commit. */
export class RoomDraft {
  readonly rooms: DraftRooms;
  readonly version: RoomVersion;
  /** What authorises a sender's next event at a root, so that a run of state events looks it up once. */
  senderAuth: { readonly root: Root; readonly sender: string; readonly state: StoredAuthState } | undefined;
  #tip: RoomTip;
  #unpublished: Unpublished[] = [];

  constructor(
    readonly term: Term,
    readonly records: OpenCommit,
    readonly roomId: string,
    tip: RoomTip,
  ) {
    this.rooms = new DraftRooms(term.overlay, term.logId, term.resolutions);
    this.version = tip.version;
    this.#tip = tip;
  }

  get present(): Room {
    return new Room(this.rooms, this.roomId, this.version, this.#tip.root);
  }

  get heads(): readonly Head[] {
    return this.#tip.heads;
  }

  /** Whether a local user is joined. Otherwise the present state may be stale. */
  get isResident(): boolean {
    return this.#tip.localMembers > 0;
  }

  get isPartial(): boolean {
    return this.#tip.isPartial;
  }

  get tip(): RoomTip {
    return this.#tip;
  }

  /** For a record that changes the room without an event. Other decisions see it after the next commit. */
  moveTip(change: Partial<RoomTip>): void {
    this.#tip = { ...this.#tip, ...change };
    this.records.whenCommitted((first, last) => this.#publish(first, last));
  }

  noteOn(eventId: string): OutlierNote | undefined {
    return this.term.outlierNotes.get(this.roomId, eventId);
  }

  /** The state after a committed or uncommitted event, if it is known. */
  async stateAfter({ eventId, position }: StoredEvent): Promise<Root | undefined> {
    const uncommitted = this.#unpublished.findLast(({ event }) => event.eventId === eventId);
    return (uncommitted ? uncommitted.states : await this.rooms.statesAt(position))?.after;
  }

  /** Appends the event's record, with all that the views need to follow without deciding anything themselves. */
  async record({ eventId, pdu: received }: RoomEvent, placement: Placement): Promise<StoredEvent> {
    const { verdict, ruling, stateBefore, supersedes, transaction } = placement;
    const { roomId, version } = this;
    this.senderAuth = undefined;
    const redactedBy = placement.redactedBy ?? supersedes?.redactedBy;
    const pdu = redactedBy ? redact(received, version) : received;
    const slot = pdu.state_key === undefined ? undefined : stateSlot(pdu.type, pdu.state_key);
    const changesState = slot !== undefined && stateBefore !== undefined && verdict !== Verdict.REJECTED;
    const replacesState = changesState ? await this.rooms.tree.get(stateBefore, slot) : undefined;
    const after = changesState ? await this.rooms.set(stateBefore, slot, eventId) : stateBefore;
    const [deviceId, txnId] = [transaction?.deviceId, transaction?.txnId];
    const event = {
      eventId,
      roomId,
      pdu,
      position: 0,
      roomVersion: version.id,
      verdict,
      replacesState,
      redactedBy,
      deviceId,
      txnId,
    };
    this.rooms.uncommitted.set(eventId, event);

    const reference = stateBefore === this.#tip.root ? {} : await this.#refer(placement);
    const move = verdict === Verdict.ACCEPTED ? await this.#move(event, after ?? EMPTY_ROOT, placement) : undefined;
    const presentChange = move?.changes.length ? await toDelta(this.records, roomId, move.changes) : undefined;
    if (move) this.#tip = move.tip;

    const target = placement.redacts?.redactedBy ? undefined : placement.redacts;
    const text = (!redactedBy && placement.text) || new EventText(pdu, version);
    const unreadable = this.term.journal.readers?.unreadable;
    const body: Fields<PduRecorded> = {
      roomId,
      eventId,
      roomVersion: version.id,
      redactedJson: text.redacted(pdu.hashes, pdu.signatures),
      verdict,
      rule: ruling?.rule,
      reason: ruling?.allowed === false ? ruling.reason : undefined,
      stateBefore: reference,
      presentChange,
      headRemoved: move?.headRemoved,
      supersedes: supersedes?.position,
      replacesState,
      redacts: target && { eventId: target.eventId, position: target.position },
      redactedBy,
      transaction,
      distribute: placement.distribute,
      outOfBand: placement.outOfBand,
      strippedStateJson: placement.strippedStateJson,
      stateGiven: placement.stateGiven,
      missingPrev: placement.missingPrev,
      skippedPrev: unreadable?.has('PduRecorded.skippedPrev') ? undefined : placement.skippedPrev,
      gapOpened: unreadable?.has('PduRecorded.gapOpened') ? undefined : placement.gapOpened,
      awaits: placement.awaits,
      judgedAgain: placement.judgedAgain,
    };
    const releases = [supersedes?.position, target?.position].filter((position) => position !== undefined);
    const index = this.records.append(newRecord('PduRecorded', body, { erasable: text.stripped, releases }));
    const known = stateBefore !== undefined && after !== undefined;
    const states = known ? { before: stateBefore, after, present: this.#tip.root } : undefined;
    if (this.#unpublished.length === 0) this.records.whenCommitted((first, last) => this.#publish(first, last));
    const reversesVerdict = supersedes && (supersedes.verdict === Verdict.REJECTED) !== (verdict === Verdict.REJECTED);
    this.#unpublished.push({ index, event, states, redacts: target, reversesVerdict });
    return event;
  }

  /** Shows what has just been committed to the decisions that follow. */
  #publish(firstPosition: number, lastPosition: number): void {
    const { overlay, tips, authStates, resolutions, outlierNotes } = this.term;
    for (const { index, event, states, redacts, reversesVerdict } of this.#unpublished.splice(0)) {
      const position = firstPosition + index;
      const { eventId } = event;
      overlay.hold(events, [position], { ...event, position }, lastPosition);
      overlay.hold(eventPositions, [eventId], position, lastPosition);
      if (states) overlay.hold(eventStates, [position], states, lastPosition);
      if (redacts) overlay.hold(events, [redacts.position], redactStored(redacts, eventId), lastPosition);
      if (redacts?.pdu.state_key !== undefined) authStates.forget();
      if (redacts?.pdu.state_key !== undefined || reversesVerdict) resolutions.forget();
      outlierNotes.note(event, this.isPartial);
      this.rooms.uncommitted.delete(eventId);
    }
    for (const [hash, node] of this.rooms.nodes) overlay.hold(stateNodes, [hash], node, lastPosition);
    if (this.#tip.heads.length > 0) tips.set(this.roomId, this.#tip, lastPosition);
  }

  async #refer({ stateBefore, near }: Placement): Promise<Fields<PduRecorded>['stateBefore']> {
    if (stateBefore === undefined) return undefined;
    if (stateBefore === EMPTY_ROOT) return { base: StateReferenceBase.EMPTY };
    const nearRoot = near?.position ? (await this.rooms.statesAt(near.position))?.after : undefined;
    const differences = await this.rooms.tree.diff(nearRoot ?? this.#tip.root, stateBefore);
    const delta = await toDelta(this.records, this.roomId, await toStateChanges(this.rooms, differences, false));
    return nearRoot === undefined
      ? { delta }
      : { base: StateReferenceBase.AFTER_EVENT, position: near?.position, delta };
  }

  async #move(
    { eventId, pdu, replacesState }: StoredEvent,
    after: Root,
    placement: Placement,
  ): Promise<{ tip: RoomTip; changes: StateChange[]; headRemoved: string[] }> {
    const { root, heads, version, isPartial } = this.#tip;
    const replaced = placement.headRemoved ?? prevEventIds(pdu);
    const others = heads.filter((head) => !replaced.includes(head.eventId));
    const headRemoved = heads.filter((head) => !others.includes(head)).map((head) => head.eventId);
    if (others.length > 0 && !placement.resolvePresent) throw new Error('A fork needs its state resolved');
    const present =
      others.length > 0 && placement.resolvePresent ? await placement.resolvePresent(after, others) : after;

    let changes: StateChange[] = [];
    if (present !== root) {
      const isOwnChange = present === after && placement.stateBefore === root;
      const differences = isOwnChange
        ? [{ key: stateSlot(pdu.type, pdu.state_key), before: replacesState, after: eventId }]
        : await this.rooms.tree.diff(root, present);
      changes = await toStateChanges(this.rooms, differences, true, (eventId) => this.noteOn(eventId));
    }
    let { localMembers } = this.#tip;
    for (const { stateKey, membership, previousMembership } of changes) {
      if (serverOf(stateKey) !== this.term.signingKey.serverName) continue;
      localMembers += Number(membership === 'join') - Number(previousMembership === 'join');
    }
    const tip = { version, root: present, heads: [...others, { eventId, depth: pdu.depth }], localMembers, isPartial };
    return { tip, changes, headRemoved };
  }
}
