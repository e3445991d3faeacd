import { Verdict } from '../../log/generated/types.js';
import { badJson, forbidden } from '../../matrix/errors.js';
import { hasTooManyLinks, TOO_MANY_LINKS } from '../../matrix/event-format.js';
import { hasValidContentHash } from '../../matrix/event-signing.js';
import { EventText } from '../../matrix/event-text.js';
import { isUserId, serverOf } from '../../matrix/identifiers.js';
import { own } from '../../matrix/json.js';
import { prevEventIds, type RoomEvent } from '../../matrix/pdu.js';

import { stateSlot } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { eventPositions } from '../../projections/views/room-events.js';
import { type Gap, roomGaps } from '../../projections/views/room-gaps.js';
import type { Decision } from '../decision.js';
import { hasPlace, unplacedPrevIds } from './given-state.js';
import { type Crossing, crossUnusable, type HistoryNotes, ruleByWhatWasSeen } from './history.js';
import { type Judgement, judgePdu, type Lacking } from './judge.js';
import { EarlyRedactions, redactionOutcome } from './remote-redactions.js';
import { resolveWithHeads } from './resolve.js';
import type { Placement, RoomDraft } from './room-draft.js';
import { headsRemovedBy } from './spare-heads.js';
import { vetoOf } from './veto.js';

/**
 * How an event came: `pushed` in a transaction, `fetched` to fill the gap before a pushed one, as `history`, or in a
 * handshake that fails unless it is accepted. This server distributes a `submitted` event, and not an `offered` one.
 */
export type Arrival = 'pushed' | 'fetched' | 'history' | 'submitted' | 'offered';

/** Takes the turn to add other servers' events to a room. What the views say of its gaps and redactions then holds. */
export const lockInbound = (decision: Decision, roomId: string): Promise<void> => decision.lock(`inbound ${roomId}`);

/** Gives other servers' events their place in one room, a commit each. */
export class Inbound {
  private constructor(
    readonly room: RoomDraft,
    readonly arrival: Arrival,
    readonly gaps: readonly Gap[],
    readonly early: EarlyRedactions,
    readonly notes: HistoryNotes,
  ) {}

  static async open(
    decision: Decision,
    roomId: string,
    events: readonly RoomEvent[],
    arrival: Arrival,
    notes: HistoryNotes = {},
  ): Promise<Inbound> {
    await lockInbound(decision, roomId);
    // Read before the room's turn, so that local sends do not wait for the disk.
    const [gaps = [], early] = await Promise.all([
      decision.views.get(roomGaps, [roomId]),
      EarlyRedactions.load(decision.views, roomId, events),
      decision.term.overlay.getMany(
        eventPositions,
        events.map(({ eventId }) => [eventId] as const),
      ),
    ]);
    const room = await decision.room(roomId);
    if (!room) throw forbidden('This server is not in the room');
    return new Inbound(room, arrival, gaps, early, notes);
  }

  get #isHandshake(): boolean {
    return this.arrival === 'submitted' || this.arrival === 'offered';
  }

  /** Records the event, unless it has its place already. Returns what is lacking if it cannot be judged yet. */
  async place(received: RoomEvent): Promise<Lacking | undefined> {
    const { room } = this;
    if (this.#isHandshake && hasTooManyLinks(received.pdu)) throw badJson(TOO_MANY_LINKS);
    if (this.#isHandshake && !isUserId(received.pdu.sender)) throw badJson('The sender is not a user ID');
    const known = await room.rooms.event(received.eventId);
    if (known && (known.roomId !== room.roomId || (await hasPlace(room, known)))) {
      if (this.#isHandshake && (known.roomId !== room.roomId || known.verdict !== Verdict.ACCEPTED)) {
        throw forbidden('This event has been refused before');
      }
      return undefined;
    }
    // A server that may not show an event gives it redacted, which must not replace a whole copy.
    const event =
      known && !hasValidContentHash(received.pdu, new EventText(received.pdu, room.version)) ? known : received;
    const isOld = await this.#isOld(event, known);
    const crossing = await this.#crossing(event, known);
    if (Array.isArray(crossing)) return { prevIds: crossing, authIds: [] };
    const judgement = await judgePdu(room, event, { isOld, givenState: crossing?.stateBefore });
    if (!('verdict' in judgement)) return isOld && this.arrival === 'pushed' ? undefined : judgement;

    const placement = {
      ...(await this.#placement(event, judgement, isOld, known)),
      ...(await this.#links(event, judgement, isOld, crossing)),
    };
    if (this.#isHandshake && placement.ruling?.allowed === false) throw forbidden(placement.ruling.reason);
    const isUnchanged = known && placement.verdict === Verdict.OUTLIER && (await room.stateAfter(known)) !== undefined;
    if (!isUnchanged) await room.record(event, placement);
    // The next event may refer to this one's position.
    room.records.commit();
    return undefined;
  }

  /** Whether the room has moved on from this event already, so that clients must not get it as news. */
  async #isOld({ eventId, pdu }: RoomEvent, known: StoredEvent | undefined): Promise<boolean> {
    if (this.arrival === 'history' || this.gaps.some((gap) => gap.eventId === eventId)) return true;
    if (!known || pdu.state_key === undefined) return false;
    return (await this.room.present.inSlot(stateSlot(pdu.type, pdu.state_key)))?.eventId === eventId;
  }

  /** For history whose `prev_events` cannot all be had: the state in their stead, or the events that it needs. */
  async #crossing(event: RoomEvent, known: StoredEvent | undefined): Promise<Crossing | string[] | undefined> {
    const { unusable, withOwnState } = this.notes;
    const states = known && withOwnState === event.eventId ? await this.room.rooms.statesAt(known.position) : undefined;
    if (known && states) return { stateBefore: states.before, from: [known] };
    if (!prevEventIds(event.pdu).some((eventId) => own(unusable, eventId))) return undefined;
    const crossing = await crossUnusable(this.room, event, unusable);
    return Array.isArray(crossing) && crossing.length === 0 ? undefined : crossing;
  }

  /** The `opened` of the gap that an old event lies in. */
  #openedOf({ eventId }: RoomEvent): number | undefined {
    return (this.gaps.find((gap) => gap.eventId === eventId) ?? this.notes).opened;
  }

  /** How the event hangs on those before it, and where history breaks off behind it. */
  async #links(
    event: RoomEvent,
    { prevEvents }: Judgement,
    isOld: boolean,
    crossing: Crossing | undefined,
  ): Promise<Partial<Placement>> {
    const from = crossing?.from ?? prevEvents;
    const outliers = from.filter(({ verdict, eventId }) => verdict === Verdict.OUTLIER && eventId !== event.eventId);
    const unplacedIds = crossing ? await unplacedPrevIds(this.room, event) : [];
    const missingPrev = [...new Set([...outliers.map(({ eventId }) => eventId), ...unplacedIds])];
    const isCrossed = (eventId: string): boolean =>
      this.notes.withOwnState !== event.eventId && !from.some((one) => one.eventId === eventId);
    // An outlier gets its state before anything behind the gap has reached the present.
    const opened = isOld ? this.#openedOf(event) : outliers[0]?.position;
    return {
      near: from[0],
      stateGiven: crossing !== undefined,
      missingPrev,
      skippedPrev: unplacedIds.filter(isCrossed),
      gapOpened: missingPrev.length > 0 ? opened : undefined,
    };
  }

  async #placement(
    event: RoomEvent,
    judgement: Judgement,
    isOld: boolean,
    known: StoredEvent | undefined,
  ): Promise<Placement> {
    const { room, early } = this;
    const { verdict, ruling, stateBefore } = judgement;
    const placement: Placement = {
      verdict,
      ruling,
      stateBefore,
      supersedes: known,
      redactedBy: early.of(event),
      distribute: this.arrival === 'submitted',
    };
    if (verdict === Verdict.REJECTED) {
      // The room's state may rest on this outlier, and one server's account of the past must not undo that.
      const stands = isOld && judgement.passedAuthEvents && known?.verdict === Verdict.OUTLIER;
      return stands ? { ...placement, verdict: Verdict.OUTLIER } : placement;
    }
    if (verdict === Verdict.SOFT_FAILED) return placement;
    const opened = isOld ? this.#openedOf(event) : undefined;
    const seen = opened ? (await room.rooms.statesAt(opened))?.present : undefined;
    const veto =
      (seen && (await ruleByWhatWasSeen(room, event, stateBefore, seen))) || (await this.#veto(event, isOld));
    if (veto) return { ...placement, verdict: Verdict.SOFT_FAILED, ruling: veto };
    const isRedaction = event.pdu.type === 'm.room.redaction';
    return {
      ...placement,
      headRemoved: isOld ? undefined : await headsRemovedBy(room, event, judgement),
      resolvePresent: resolveWithHeads(room),
      ...(isRedaction && (await redactionOutcome(room, event, stateBefore, early, isOld ? seen : room.present.root))),
    };
  }

  #veto(event: RoomEvent, isOld: boolean): Promise<Placement['ruling']> {
    // Hooks saw this server's own invite before it went out to be signed.
    const isOwn = this.arrival === 'submitted' && serverOf(event.pdu.sender) === this.room.term.signingKey.serverName;
    return vetoOf(this.room, event, isOld, !isOwn);
  }
}
