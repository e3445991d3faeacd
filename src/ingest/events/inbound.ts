import { Verdict } from '../../log/generated/types.js';
import { reject } from '../../matrix/auth/ruling.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { MAX_PREV_EVENTS } from '../../matrix/event-format.js';
import { hasValidContentHash } from '../../matrix/event-signing.js';
import { EventText } from '../../matrix/event-text.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { RoomEvent } from '../../matrix/pdu.js';
import { isRecommendedBy, type PolicyServer, policyServerOf } from '../../matrix/policy-server.js';
import { stateSlot } from '../../matrix/state-slot.js';
import type { Room } from '../../projections/read/room.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { eventPositions } from '../../projections/views/room-events.js';
import { type Gap, roomGaps } from '../../projections/views/room-gaps.js';
import { roomServers } from '../../projections/views/room-joined.js';
import type { Reader } from '../../store/reader.js';
import type { Decision } from '../decision.js';
import { hasPlace } from './given-state.js';
import { type Judgement, judgePdu, type Lacking } from './judge.js';
import { EarlyRedactions, redactionOutcome } from './remote-redactions.js';
import { resolveWithHeads } from './resolve.js';
import type { Placement, RoomDraft } from './room-draft.js';

const MAX_HEADS = 2 * MAX_PREV_EVENTS;

/**
 * How an event came: `pushed` in a transaction, `fetched` to fill the gap before a pushed one, as `history`, or in a
 * handshake that fails unless it is accepted. This server distributes a `submitted` event, and not an `offered` one.
 */
export type Arrival = 'pushed' | 'fetched' | 'history' | 'submitted' | 'offered';

/** The policy server that a room uses, if any. */
export async function activePolicyServer(views: Reader, room: Room): Promise<PolicyServer | undefined> {
  const policy = policyServerOf(await room.get('m.room.policy'));
  return policy && (await views.get(roomServers, [room.roomId, policy.via])) ? policy : undefined;
}

/** Takes the turn to add other servers' events to a room. What the views say of its gaps and redactions then holds. */
export const lockInbound = (decision: Decision, roomId: string): Promise<void> => decision.lock(`inbound ${roomId}`);

/** Gives other servers' events their place in one room, a commit each. */
export class Inbound {
  private constructor(
    readonly room: RoomDraft,
    readonly arrival: Arrival,
    readonly gaps: readonly Gap[],
    readonly early: EarlyRedactions,
  ) {}

  static async open(
    decision: Decision,
    roomId: string,
    events: readonly RoomEvent[],
    arrival: Arrival,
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
    return new Inbound(room, arrival, gaps, early);
  }

  get #isHandshake(): boolean {
    return this.arrival === 'submitted' || this.arrival === 'offered';
  }

  /** Records the event, unless it has its place already. Returns what is lacking if it cannot be judged yet. */
  async place(received: RoomEvent): Promise<Lacking | undefined> {
    const { room } = this;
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
    const judgement = await judgePdu(room, event, { isOld });
    if (!('verdict' in judgement)) return isOld && this.arrival === 'pushed' ? undefined : judgement;

    const placement = await this.#placement(event, judgement, isOld, known);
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
    if (this.arrival === 'fetched' && this.gaps.some((gap) => pdu.depth < gap.depth)) return true;
    if (!known || pdu.state_key === undefined) return false;
    return (await this.room.present.inSlot(stateSlot(pdu.type, pdu.state_key)))?.eventId === eventId;
  }

  async #placement(
    event: RoomEvent,
    judgement: Judgement,
    isOld: boolean,
    known: StoredEvent | undefined,
  ): Promise<Placement> {
    const { room, early } = this;
    const { verdict, ruling, stateBefore, prevEvents } = judgement;
    const placement: Placement = {
      verdict,
      ruling,
      stateBefore,
      near: prevEvents[0],
      supersedes: known,
      redactedBy: early.of(event),
      missingPrev: prevEvents.filter((prev) => prev.verdict === Verdict.OUTLIER).map(({ eventId }) => eventId),
      distribute: this.arrival === 'submitted',
    };
    if (verdict === Verdict.REJECTED) {
      // The room's state may rest on this outlier, and one server's account of the past must not undo that.
      const stands = isOld && judgement.passedAuthEvents && known?.verdict === Verdict.OUTLIER;
      return stands ? { ...placement, verdict: Verdict.OUTLIER } : placement;
    }
    if (verdict === Verdict.SOFT_FAILED) return placement;
    const veto = await this.#veto(event, isOld);
    if (veto) return { ...placement, verdict: Verdict.SOFT_FAILED, ruling: veto };
    const isRedaction = event.pdu.type === 'm.room.redaction';
    return {
      ...placement,
      headRemoved: isOld ? undefined : [...judgement.follows, ...(await this.#surplusHeads())],
      resolvePresent: resolveWithHeads(room),
      ...(isRedaction && (await redactionOutcome(room, event, stateBefore, early))),
    };
  }

  async #veto(event: RoomEvent, isOld: boolean): Promise<Placement['ruling']> {
    const { term, present, version } = this.room;
    const policy = isOld ? undefined : await activePolicyServer(term.overlay, present);
    if (policy && !isRecommendedBy(policy, event.pdu, version)) {
      return reject('policy_server', "The room's policy server has not signed the event");
    }
    // Hooks saw this server's own invite before it went out to be signed.
    if (this.arrival === 'submitted' && serverOf(event.pdu.sender) === term.signingKey.serverName) return undefined;
    try {
      await term.gate(event);
      return undefined;
    } catch (error) {
      if (error instanceof MatrixError && error.status < 500) return reject('hook', error.message);
      throw error;
    }
  }

  /** Where a server floods the room with forks: the oldest heads whose state a later head has too. */
  async #surplusHeads(): Promise<string[]> {
    const { room } = this;
    if (room.heads.length < MAX_HEADS) return [];
    const heads = await room.rooms.events(room.heads.map(({ eventId }) => eventId));
    const states = await Promise.all(heads.map((head) => room.stateAfter(head)));
    return heads
      .filter((_, index) => states.lastIndexOf(states[index]) > index)
      .slice(0, heads.length - MAX_HEADS + 1)
      .map(({ eventId }) => eventId);
  }
}
