import { StateReferenceBase, Verdict } from '../../log/generated/types.js';
import { newRecord } from '../../log/record.js';
import type { Ruling } from '../../matrix/auth/ruling.js';
import { stateSlot } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { events } from '../../projections/views/room-events.js';
import { type EventStates, eventStates } from '../../projections/views/state-node.js';
import type { Root } from '../../statetree/node.js';
import type { RoomDraft } from '../events/room-draft.js';
import { toDelta, toStateChanges } from '../events/state-delta.js';

export interface Restatement {
  readonly earlier: EventStates;
  readonly stateBefore: Root;
  readonly stateGiven: boolean;
  /** Set if the event is rejected from now on. */
  readonly rejection?: Ruling | undefined;
  /** An event whose state is close to the new one, to keep the delta small. By default the present state is. */
  readonly near?: { readonly position: number; readonly after: Root } | undefined;
}

/** Appends a new state before an event that keeps its place. Returns the state after it. */
export async function restate(room: RoomDraft, event: StoredEvent, restatement: Restatement): Promise<Root> {
  const { rooms, records, roomId, term } = room;
  const { earlier, stateBefore, stateGiven, rejection, near } = restatement;
  const { eventId, position } = event;
  const { type, state_key: stateKey } = event.pdu;
  const verdict = rejection ? Verdict.REJECTED : event.verdict;
  const slot = stateKey === undefined || verdict === Verdict.REJECTED ? undefined : stateSlot(type, stateKey);
  const replacesState = slot === undefined ? undefined : await rooms.tree.get(stateBefore, slot);
  const after = slot === undefined ? stateBefore : await rooms.set(stateBefore, slot, eventId);

  const differences = await rooms.tree.diff(near?.after ?? room.present.root, stateBefore);
  const delta = await toDelta(records, roomId, await toStateChanges(rooms, differences, false));
  records.append(
    newRecord('EventJudgedAgain', {
      roomId,
      eventId,
      position,
      verdict,
      rule: rejection?.rule,
      reason: rejection?.allowed === false ? rejection.reason : undefined,
      stateBefore: near ? { base: StateReferenceBase.AFTER_EVENT, position: near.position, delta } : { delta },
      stateGiven,
      ownChange: slot === undefined ? undefined : { type, stateKey, eventId },
      replacesState,
    }),
  );
  const isChanged = verdict !== event.verdict || replacesState !== event.replacesState;
  records.whenCommitted((_, last) => {
    term.overlay.hold(eventStates, [position], { ...earlier, before: stateBefore, after }, last);
    if (rejection) term.resolutions.forget();
    if (isChanged) term.overlay.hold(events, [position], { ...event, verdict, replacesState }, last);
  });
  // What is judged next must see a rejection, and a delta may be large.
  if (isChanged || delta) records.commit();
  return after;
}
