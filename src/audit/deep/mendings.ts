import { type Ground, type Judgement, judgePdu } from '../../ingest/events/judge.js';
import { resolveRoots, statesAfterHeads } from '../../ingest/events/resolve.js';
import type { Head } from '../../ingest/events/room-tips.js';
import { toStateChanges } from '../../ingest/events/state-delta.js';
import { isOverturned } from '../../ingest/mending/second-verdict.js';
import type { StateChange } from '../../log/generated/types.js';
import { Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { stateSlot } from '../../matrix/state-slot.js';
import { type PduRecord, presentChanges } from '../../projections/pdu-record.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { storedEventOf } from '../../projections/views/room-events.js';
import type { EventStates } from '../../projections/views/state-node.js';
import type { Root } from '../../statetree/node.js';
import { Finding } from './authenticity.js';

/** The judgement of an event in the state that its record gives, which must be its own unless it is marked as given. */
async function judgeIn(ground: Ground, event: StoredEvent, before: Root, isGiven: boolean): Promise<Judgement> {
  const whole = { ...ground, isPartial: false };
  const judgement = await judgePdu(isGiven ? { ...whole, stateAfter: async () => before } : whole, event, {
    isOld: true,
  });
  if (!('verdict' in judgement)) throw new Finding('it was judged again before events that it rests on');
  if (judgement.stateBefore !== before) throw new Finding('the state before it is not what its prev_events resolve to');
  return judgement;
}

/** An event that was rejected, and is recorded anew. */
export async function checkAdmission(
  record: PduRecord,
  ground: Ground,
  recorded: EventStates | undefined,
): Promise<void> {
  const { verdict, stateGiven, headRemoved } = record.body;
  const earlier = await ground.rooms.event(record.body.eventId);
  if (earlier?.verdict !== Verdict.REJECTED || !recorded || verdict === Verdict.REJECTED) {
    throw new Finding('only an event that was rejected can be let in by a second judgement');
  }
  if (presentChanges(record).length > 0 || headRemoved.length > 0)
    throw new Finding('it changes the room before that is mended');
  const { ruling } = await judgeIn(ground, storedEventOf(record), recorded.before, stateGiven);
  if (!ruling.allowed) throw new Finding(`it is let in, but is still rejected by the rule ${ruling.rule}`);
}

/** `ground` is the room before the record, and `recorded` has the event's states after it. */
export async function checkJudgedAgain(
  { body }: LogRecord<'EventJudgedAgain'>,
  ground: Ground,
  earlier: EventStates | undefined,
  recorded: EventStates,
): Promise<void> {
  const { rooms } = ground;
  const event = await rooms.event(body.eventId);
  if (!earlier || event?.position !== body.position || event.roomId !== body.roomId) {
    throw new Finding('it does not name the latest record of an event that has a state');
  }
  const { type, state_key: stateKey } = event.pdu;
  const slot = stateKey === undefined || body.verdict === Verdict.REJECTED ? undefined : stateSlot(type, stateKey);
  const after = slot === undefined ? recorded.before : await rooms.set(recorded.before, slot, event.eventId);
  const replaced = slot === undefined ? '' : ((await rooms.tree.get(recorded.before, slot)) ?? '');
  if (after !== recorded.after || replaced !== body.replacesState)
    throw new Finding('the state after it does not follow');

  let verdict = event.verdict;
  const differences =
    body.stateGiven && body.verdict === verdict ? await rooms.tree.diff(earlier.before, recorded.before) : undefined;
  // Entries that are only added on another server's word need not change the verdict.
  if (!differences?.every(({ before }) => before === undefined)) {
    const judgement = await judgeIn(ground, event, recorded.before, body.stateGiven);
    const then = { stateBefore: earlier.before, wasPartial: ground.isPartial };
    if (await isOverturned(ground, event, then, judgement)) verdict = Verdict.REJECTED;
  }
  if (verdict !== body.verdict) throw new Finding('its second verdict is not what the rules give');
}

/** `present` and `heads` are the room's after the record. */
export async function checkPresentMended(
  record: LogRecord<'PresentStateMended'>,
  ground: Ground,
  present: Root,
  heads: readonly Head[],
): Promise<void> {
  const { rooms } = ground;
  const { roomId, last, headAdded, headRemoved } = record.body;
  const changes = presentChanges(record);
  const expected = await toStateChanges(rooms, await rooms.tree.diff(ground.present.root, present), true);
  if (changesAsText(expected) !== changesAsText(changes))
    throw new Finding('it misstates the memberships that it changes');
  const added = changes.filter(({ eventId }) => eventId !== '');
  for (const [index, event] of (await rooms.findEvents(added.map(({ eventId }) => eventId))).entries()) {
    const { type, stateKey, eventId } = added[index] as StateChange;
    const fits = event?.roomId === roomId && event.pdu.type === type && event.pdu.state_key === stateKey;
    if (!fits || event.verdict === Verdict.REJECTED) throw new Finding(`${eventId} cannot be part of the room's state`);
  }
  if (!last) {
    if (headAdded.length + headRemoved.length > 0) throw new Finding('it moves the head before the room is mended');
  } else if (present !== (await resolveRoots(ground, await statesAfterHeads(ground, heads)))) {
    throw new Finding("the room's mended state is not what state resolution gives");
  }
}

export const changesAsText = (changes: readonly StateChange[]): string =>
  changes
    .map(({ type, stateKey, eventId, membership, previousMembership }) =>
      JSON.stringify([type, stateKey, eventId, membership, previousMembership]),
    )
    .sort()
    .join();
