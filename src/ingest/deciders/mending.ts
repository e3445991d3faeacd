import { notFound } from '../../matrix/errors.js';
import { givenStates } from '../../projections/views/given-states.js';
import { partialJoins } from '../../projections/views/partial-joins.js';
import { defineCommand } from '../command.js';
import { DraftRooms } from '../events/draft-rooms.js';
import { lockInbound } from '../events/inbound.js';
import type { RoomDraft } from '../events/room-draft.js';
import { mayMend, recordCheck } from '../mending/join-records.js';
import { Review } from '../mending/review.js';
import { Supplement } from '../mending/supplement.js';
import { HeldBackError } from '../readers.js';

/** Whether a join may begin without the members. Nothing is recorded. */
export const askMayMend = defineCommand('mend.ask', async ({ term }, _input: null) => mayMend(term));

interface StateList {
  readonly roomId: string;
  /** An event whose state was given. */
  readonly eventId: string;
  /** The state before it, as `server` lists it. Those of its events that could be verified are recorded already. */
  readonly stateIds: readonly string[];
  readonly server: string;
  /** An operator asks for it, and then the event may be any that is accepted. */
  readonly isRepair?: boolean | undefined;
}

export interface Mending {
  readonly added: number;
  readonly missing: number;
}

/** Adds to a given state what it lacks, and judges again what rested on it. It can be repeated after a crash. */
export const mendState = defineCommand('mend.state', async (decision, input: StateList): Promise<Mending> => {
  const { roomId, eventId, server } = input;
  const { views, term } = decision;
  if (!mayMend(term)) throw new HeldBackError('GivenStateChecked');
  await lockInbound(decision, roomId);
  const rooms = new DraftRooms(term.overlay, term.logId);
  const join = await views.get(partialJoins, [roomId]);
  const completes = join?.completedAt === 0 && join.eventId === eventId;
  const given = (await views.get(givenStates, [roomId]))?.find((state) => state.eventId === eventId);
  const origin = await rooms.event(eventId);
  const states = origin && (await rooms.statesAt(origin.position));
  const since = completes || input.isRepair ? origin?.position : given?.position;
  if (!states || since === undefined || (join?.completedAt === 0 && !completes)) {
    throw notFound('The room has been joined anew since that state was given');
  }

  const supplement = await Supplement.find(decision, roomId, states.before, input.stateIds);
  await supplement.fillPresent(decision, roomId, completes && decision.nowMs >= join.promptUntilMs);
  const room = (await decision.room(roomId)) as RoomDraft;
  await new Review(room, supplement, origin, since).run();
  recordCheck(room, { eventId, server, missing: supplement.missing, completes }, given?.checked);
  return { added: supplement.size, missing: supplement.missing };
});
