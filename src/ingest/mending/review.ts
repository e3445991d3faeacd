import { Verdict } from '../../log/generated/types.js';
import { CREATE_SLOT, stateSlot } from '../../matrix/state-slot.js';
import { RoomStream } from '../../projections/read/stream.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { refusedEvents } from '../../projections/views/given-states.js';
import type { EventStates } from '../../projections/views/state-node.js';
import type { Root } from '../../statetree/node.js';
import { inSlices } from '../../support/slices.js';
import { citedIds, type Ground, type Judgement, judgePdu, ruleByAuthEvents, ruleByState } from '../events/judge.js';
import { EarlyRedactions, redactionOutcome } from '../events/remote-redactions.js';
import { resolveRoots } from '../events/resolve.js';
import type { Placement, RoomDraft } from '../events/room-draft.js';
import type { Head } from '../events/room-tips.js';
import { toStateChanges } from '../events/state-delta.js';
import { vetoOf } from '../events/veto.js';
import { CHANGES_PER_MENDING, mendPresent } from './present.js';
import { restate } from './restate.js';
import { isOverturned } from './second-verdict.js';
import type { Supplement } from './supplement.js';

const MAX_REFUSED = 5000;
/** The latest accepted events that are judged again. A whole state let in nothing that it lacked the grounds for. */
const MAX_ACCEPTED = { partial: 10_000, whole: 500 };
const EVENTS_PER_SLICE = 20;

/** Judges again what rested on a given state that has been supplemented, and then resolves the room's present. */
export class Review {
  readonly #ground: Ground;
  /** The state after each event that has been judged again. */
  readonly #after = new Map<string, Root>();
  /** Events whose recorded state stays as it is, and had to be supplemented to go on from. */
  readonly #supplemented = new Set<string>();
  readonly #heads: Map<string, Head>;
  readonly #followed = new Set<string>();
  /** The present state without the events that have been overturned. */
  #present: Root;
  #firstRecent = 0;
  #isChanged: boolean;

  /** `origin` is the event whose state was given, and `since` the position at which it was. */
  constructor(
    readonly room: RoomDraft,
    readonly supplement: Supplement,
    readonly origin: StoredEvent,
    readonly since: number,
  ) {
    const { rooms, version, present } = room;
    this.#ground = { rooms, version, present, isPartial: false, stateAfter: (event) => this.#stateAfter(event) };
    this.#heads = new Map(room.heads.map((head) => [head.eventId, head]));
    this.#present = present.root;
    this.#isChanged = supplement.size > 0 || room.isPartial;
  }

  async run(): Promise<void> {
    const { room, origin, since } = this;
    const { roomId, term, rooms, records } = room;
    await term.journal.durable;
    const limit = room.isPartial ? MAX_ACCEPTED.partial : MAX_ACCEPTED.whole;
    const accepted = await (await RoomStream.open(term.views, roomId)).latest(limit, Number.MAX_SAFE_INTEGER, since);
    const range = { prefix: [roomId], after: [roomId, since], reverse: true, limit: MAX_REFUSED };
    const refused = (await term.views.scan(refusedEvents, range)).map(({ key }) => key[1]);
    const heads = (await rooms.events([...this.#heads.keys()])).map(({ position }) => position);
    const positions = [...new Set([...accepted, ...refused, ...heads])].filter(
      (at) => at > since && at !== origin.position,
    );
    if (accepted.length === limit) this.#firstRecent = accepted[0] as number;

    // If not all that follows is judged again, a second run after a crash must still find the supplement.
    if (this.#firstRecent === 0) await this.#restateOrigin();
    const judgeAll = async (slice: readonly number[]): Promise<void> => {
      for (const event of await rooms.eventsAt(slice)) await this.#judge(event);
      records.commit();
    };
    await inSlices(
      positions.sort((a, b) => a - b),
      judgeAll,
      EVENTS_PER_SLICE,
    );
    await this.#resolvePresent();
    if (this.#firstRecent > 0) await this.#restateOrigin();
  }

  async #stateAfter(event: StoredEvent): Promise<Root | undefined> {
    const mended = this.#after.get(event.eventId);
    if (mended !== undefined) return mended;
    const recorded = await this.room.stateAfter(event);
    // An outlier's state was given too, and has holes of its own.
    const restsOnOrigin =
      event.eventId === this.origin.eventId || (event.position > this.since && event.verdict !== Verdict.OUTLIER);
    if (recorded === undefined || !restsOnOrigin) return recorded;
    const supplemented = await this.supplement.addTo(this.room, recorded);
    if (supplemented !== recorded) this.#supplemented.add(event.eventId);
    return supplemented;
  }

  async #restateOrigin(): Promise<void> {
    const { room, origin, supplement } = this;
    const earlier = (await room.rooms.statesAt(origin.position)) as EventStates;
    const stateBefore = await supplement.addTo(room, earlier.before);
    if (stateBefore === earlier.before) return;
    const near = this.#ownUnlessFar(origin, earlier);
    this.#after.set(origin.eventId, await restate(room, origin, { earlier, stateBefore, stateGiven: true, near }));
  }

  #ownUnlessFar({ position }: StoredEvent, { after }: EventStates): { position: number; after: Root } | undefined {
    return this.supplement.size > CHANGES_PER_MENDING ? undefined : { position, after };
  }

  async #judge(event: StoredEvent): Promise<void> {
    const { room } = this;
    const earlier = await room.rooms.statesAt(event.position);
    if (!earlier) return this.#judgePlaceless(event);
    const judgement = await judgePdu(this.#ground, event, { isOld: true });
    if (!('verdict' in judgement)) return undefined;
    const { stateBefore, prevEvents } = judgement;
    const stateGiven = prevEvents.some(({ eventId }) => this.#supplemented.has(eventId));
    if (event.verdict === Verdict.REJECTED && judgement.verdict !== Verdict.REJECTED) {
      return this.#admit(event, judgement, stateGiven);
    }

    const then = { stateBefore: earlier.before, wasPartial: room.isPartial };
    const rejection = (await isOverturned(this.#ground, event, then, judgement)) ? judgement.ruling : undefined;
    let { after } = earlier;
    if (rejection || stateBefore !== earlier.before) {
      const [prev] = prevEvents;
      const near =
        prev && !stateGiven
          ? { position: prev.position, after: (await this.#stateAfter(prev)) as Root }
          : this.#ownUnlessFar(event, earlier);
      after = await restate(room, event, { earlier, stateBefore, stateGiven, rejection, near });
      this.#isChanged = true;
    }
    this.#after.set(event.eventId, after);
    if (rejection) return this.#withdraw(event, judgement);
    if (event.verdict === Verdict.ACCEPTED) for (const eventId of judgement.follows) this.#followed.add(eventId);
    return undefined;
  }

  /** An outlier is rejected for its auth events alone, and those may have been let in by now. */
  async #judgePlaceless(event: StoredEvent): Promise<void> {
    const { room } = this;
    const ids = citedIds(event, room);
    const cited = await room.rooms.events(ids);
    if (event.verdict !== Verdict.REJECTED || cited.length < ids.length) return;
    const ruling = ruleByAuthEvents(event, cited, room, await room.rooms.tree.get(room.present.root, CREATE_SLOT));
    if (!ruling.allowed) return;
    await room.record(event, { verdict: Verdict.OUTLIER, ruling, supersedes: event });
    room.records.commit();
  }

  /** Records anew an event that was rejected. It meets the present as one that has just come does. */
  async #admit(event: StoredEvent, judgement: Judgement, stateGiven: boolean): Promise<void> {
    const { room, origin } = this;
    const { eventId, pdu } = event;
    const { stateBefore, prevEvents, follows } = judgement;
    // A state event has to reach the present, so it is news however late it comes.
    const isHistory =
      pdu.depth < origin.pdu.depth || (event.position < this.#firstRecent && pdu.state_key === undefined);
    const ruling = await ruleByState(this.#ground, event, this.#present);
    const refusal = ruling.allowed ? await vetoOf(room, event, isHistory) : ruling;
    const welcome = isHistory ? Verdict.BACKFILLED : Verdict.ACCEPTED;
    const isRedaction = !refusal && pdu.type === 'm.room.redaction';
    const placement: Placement = {
      verdict: refusal ? Verdict.SOFT_FAILED : welcome,
      ruling: refusal ?? ruling,
      stateBefore,
      stateGiven,
      judgedAgain: true,
      near: stateGiven ? undefined : prevEvents[0],
      supersedes: event,
      headRemoved: [],
      resolvePresent: async () => room.present.root,
      ...(isRedaction && (await redactionOutcome(room, event, stateBefore, new EarlyRedactions(), this.#present))),
    };
    room.records.commit();
    const recorded = await room.record(event, placement);
    this.#after.set(eventId, (await room.stateAfter(recorded)) as Root);
    room.records.commit();
    this.#isChanged = true;
    if (placement.verdict !== Verdict.ACCEPTED) return;
    this.#heads.set(eventId, { eventId, depth: pdu.depth });
    for (const earlier of follows) this.#followed.add(earlier);
  }

  /** Takes an event that is rejected now out of the head, and out of what later events are held against. */
  async #withdraw({ eventId, pdu, verdict }: StoredEvent, { follows, stateBefore }: Judgement): Promise<void> {
    const { rooms } = this.room;
    this.#heads.delete(eventId);
    for (const earlier of verdict === Verdict.ACCEPTED ? await rooms.events(follows) : []) {
      const head = { eventId: earlier.eventId, depth: earlier.pdu.depth };
      if (earlier.verdict === Verdict.ACCEPTED) this.#heads.set(head.eventId, head);
    }
    const slot = pdu.state_key === undefined ? undefined : stateSlot(pdu.type, pdu.state_key);
    if (slot === undefined || (await rooms.tree.get(this.#present, slot)) !== eventId) return;
    this.#present = await rooms.update(this.#present, [[slot, await rooms.tree.get(stateBefore, slot)]]);
  }

  async #resolvePresent(): Promise<void> {
    const { room, origin } = this;
    const { rooms, records } = room;
    const heads = [...this.#heads.values()].filter(({ eventId }) => !this.#followed.has(eventId));
    // A room needs a head, even if all that came after a gap is overturned.
    if (heads.length === 0) heads.push({ eventId: origin.eventId, depth: origin.pdu.depth });
    const states: Root[] = [];
    for (const head of await rooms.events(heads.map(({ eventId }) => eventId))) {
      const root = this.#after.get(head.eventId) ?? (await room.stateAfter(head));
      if (root !== undefined) states.push(root);
    }
    const differences = await rooms.tree.diff(room.present.root, await resolveRoots(room, states));
    if (!this.#isChanged && differences.length === 0 && heads.length === room.heads.length) return;
    const changes = await toStateChanges(rooms, differences, true);
    do {
      records.commit();
      const part = changes.splice(0, CHANGES_PER_MENDING);
      await mendPresent(room, part, { heads: changes.length === 0 ? heads : undefined });
    } while (changes.length > 0);
  }
}
