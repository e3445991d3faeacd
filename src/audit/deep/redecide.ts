import { citedIds, type Ground, type Judgement, judgePdu, ruleByAuthEvents } from '../../ingest/events/judge.js';
import { resolveRoots, statesAfterHeads } from '../../ingest/events/resolve.js';
import type { Head } from '../../ingest/events/room-tips.js';
import { isFarBehind } from '../../ingest/events/spare-heads.js';
import { toStateChanges } from '../../ingest/events/state-delta.js';
import { Verdict } from '../../log/generated/types.js';
import { MAX_PREV_EVENTS } from '../../matrix/event-format.js';
import { serverOf } from '../../matrix/identifiers.js';
import { prevEventIds, type RoomEvent, redactionTarget } from '../../matrix/pdu.js';
import { CREATE_SLOT } from '../../matrix/state-slot.js';
import { type PduRecord, presentChanges } from '../../projections/pdu-record.js';
import { storedEventOf } from '../../projections/views/room-events.js';
import type { EventStates } from '../../projections/views/state-node.js';
import type { Root } from '../../statetree/node.js';
import { verdictName } from '../record-text.js';
import { Finding } from './authenticity.js';
import { changesAsText, checkAdmission } from './mendings.js';

/** Grounds for keeping an authorised event from clients that lie outside the authorisation rules. */
const VETOES = ['hook', 'policy_server', 'history.late', 'redaction.withheld'];

/** A record, the room just before it, and the states that follow from what it says. */
export interface Case {
  readonly record: PduRecord;
  readonly ground: Ground;
  readonly heads: readonly Head[];
  readonly recorded: EventStates | undefined;
  readonly isMending: boolean;
}

const wrongVerdict = ({ body }: PduRecord, verdict: Verdict, rule: string): Finding =>
  new Finding(`it is recorded as ${verdictName(body.verdict)}, but is ${verdictName(verdict)} by the rule ${rule}`);

/** An event with no state before it is judged by its auth events alone. */
async function checkPlaceless({ record, ground }: Case, event: RoomEvent): Promise<void> {
  const { verdict, outOfBand } = record.body;
  if (outOfBand) {
    if (verdict === Verdict.OUTLIER && event.pdu.type === 'm.room.member') return;
    throw new Finding('only a membership that is an outlier can be out of band');
  }
  const ids = citedIds(event, ground);
  const cited = await ground.rooms.events(ids);
  if (cited.length < ids.length) throw new Finding('it was recorded before its auth events');
  const ruling = ruleByAuthEvents(event, cited, ground, await ground.rooms.tree.get(ground.present.root, CREATE_SLOT));
  const expected = ruling.allowed ? Verdict.OUTLIER : Verdict.REJECTED;
  if (verdict !== expected) throw wrongVerdict(record, expected, ruling.rule);
}

function agrees({ record: { body }, heads }: Case, { verdict, passedAuthEvents }: Judgement): boolean {
  if (body.verdict === verdict) return true;
  if (verdict === Verdict.REJECTED) return body.verdict === Verdict.OUTLIER && passedAuthEvents && body.supersedes > 0;
  if (body.verdict === Verdict.SOFT_FAILED) return VETOES.includes(body.rule);
  // A local event that cannot name every head is held only against the state of those that it names.
  return body.verdict === Verdict.ACCEPTED && body.distribute && heads.length > MAX_PREV_EVENTS;
}

async function checkRedaction(
  { record, ground }: Case,
  { pdu, roomId }: RoomEvent,
  before: Root | undefined,
): Promise<void> {
  const { redacts, verdict } = record.body;
  if (!redacts) return;
  const target = await ground.rooms.event(redacts.eventId);
  const takesEffect = before !== undefined && (verdict === Verdict.ACCEPTED || verdict === Verdict.BACKFILLED);
  if (!takesEffect || target?.roomId !== roomId || redactionTarget(pdu, ground.version) !== target.eventId) {
    throw new Finding(`it is recorded as redacting ${redacts.eventId}, which it does not`);
  }
  const levels = await ground.present.at(before).powerLevels();
  if (serverOf(pdu.sender) !== serverOf(target.pdu.sender) && levels.ofUser(pdu.sender) < levels.named('redact')) {
    throw new Finding(`its sender may not redact ${target.eventId}`);
  }
}

async function checkPresent({ record, ground, heads }: Case, { follows }: Judgement, after: Root): Promise<void> {
  const { headRemoved, stateGiven } = record.body;
  const others = heads.filter(({ eventId }) => !headRemoved.includes(eventId));
  const event = storedEventOf(record);
  const prevIds = prevEventIds(event.pdu);
  if (others.some(({ eventId }) => prevIds.includes(eventId))) throw new Finding('it leaves a head that it follows');
  const { rooms, present } = ground;
  rooms.uncommitted.set(event.eventId, event);
  const resolved = await resolveRoots(ground, [after, ...(await statesAfterHeads(ground, others))]);
  // A new join drops stale heads, and a flood of forks has the surplus dropped. Any other must add nothing to the state.
  const unfollowed = heads.filter(({ eventId }) => !follows.includes(eventId));
  if (!stateGiven && heads.length <= MAX_PREV_EVENTS && unfollowed.some((head) => !others.includes(head))) {
    const isStale = (head: Head): boolean => others.includes(head) || isFarBehind(head, event);
    const withAll = await resolveRoots(ground, [after, ...(await statesAfterHeads(ground, unfollowed))]);
    if (withAll !== resolved || !unfollowed.every(isStale))
      throw new Finding('it removes a head that it does not follow');
  }
  const changes = await toStateChanges(rooms, await rooms.tree.diff(present.root, resolved), true);
  if (changesAsText(changes) !== changesAsText(presentChanges(record))) {
    throw new Finding("its change to the room's present state is not what state resolution gives");
  }
}

/** Decides an event's verdict and states again, and throws a `Finding` where its record says otherwise. */
export async function redecide(one: Case): Promise<void> {
  const { record, ground, recorded } = one;
  const { verdict, stateGiven, supersedes, headRemoved } = record.body;
  const event = storedEventOf(record);
  const earlier = await ground.rooms.event(event.eventId);
  if ((earlier?.position ?? 0) !== supersedes)
    throw new Finding('it does not supersede the earlier record of its event');
  if (verdict !== Verdict.ACCEPTED && (presentChanges(record).length > 0 || headRemoved.length > 0)) {
    throw new Finding('it changes the room although it is not accepted');
  }
  await checkRedaction(one, event, recorded?.before);
  if (record.body.judgedAgain) return checkAdmission(record, ground, recorded);
  if (!recorded) return checkPlaceless(one, event);
  if (stateGiven && verdict !== Verdict.ACCEPTED) {
    if (earlier?.verdict === verdict) return;
    // History takes its place with a given state too, where the events before it cannot be had.
    if (verdict === Verdict.OUTLIER && !record.body.rule)
      throw new Finding('it adds a state to an event, and changes its verdict too');
  }

  const isOld = verdict === Verdict.BACKFILLED || verdict === Verdict.OUTLIER;
  // While a room is being mended, its own events follow the present state, which is ahead of the heads' states.
  const isAhead = one.isMending && record.body.distribute && recorded.before === ground.present.root;
  const givenState = stateGiven || isAhead ? recorded.before : undefined;
  const judgement = await judgePdu(ground, event, { isOld, givenState });
  if (!('verdict' in judgement)) throw new Finding('it was placed before events that it rests on');
  if (judgement.stateBefore !== recorded.before) {
    throw new Finding('the state before it is not what its prev_events resolve to');
  }
  if (!agrees(one, judgement)) throw wrongVerdict(record, judgement.verdict, judgement.ruling.rule);
  if (verdict === Verdict.ACCEPTED) await checkPresent(one, judgement, recorded.after);
}
