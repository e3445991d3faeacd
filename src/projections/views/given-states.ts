import { Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { type PduRecord, pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

const MAX_GAPS = 4;

/** A state that came on another server's word. It lacks the events that could not be verified then. */
export interface GivenState {
  /** The event that it comes before. */
  readonly eventId: string;
  readonly depth: number;
  /** Of the first record that gave it. */
  readonly position: number;
  /** Absent until it has been compared with another server's list. */
  readonly checked?: { position: number; timeMs: number; attempt: number; missing: number } | undefined;
}

/** The state at a room's latest join through another server, and then those at the latest gaps since. */
export const givenStates = new Column<[roomId: string], readonly GivenState[]>('given_states');

/** For the latest record of each event that is rejected or soft-failed: the position of the record that says why. */
export const refusedEvents = new Column<[roomId: string, position: number], number>('refused_events', {
  cacheBytes: 0,
});

async function noteGiven(record: PduRecord, draft: Draft): Promise<void> {
  const { roomId, eventId, verdict, missingPrev } = record.body;
  const given = { eventId, depth: pduOf(record).depth, position: record.position };
  const [join, ...gaps] = (await draft.get(givenStates, [roomId])) ?? [];
  if (verdict === Verdict.ACCEPTED) {
    // A join that follows on from the last stay has its state from that.
    if (!join || missingPrev.length > 0) draft.put(givenStates, [roomId], [given]);
  } else if (!join) draft.put(givenStates, [roomId], [given]);
  // Anything shallower is history, on which the present does not rest.
  else if (given.depth > join.depth) draft.put(givenStates, [roomId], [join, ...[...gaps, given].slice(-MAX_GAPS)]);
}

async function noteChecked({ body, position, timeMs }: LogRecord<'GivenStateChecked'>, draft: Draft): Promise<void> {
  const checked = { position, timeMs, attempt: body.attempt, missing: body.missing };
  const states = await draft.get(givenStates, [body.roomId]);
  const after = states?.map((state) => (state.eventId === body.eventId ? { ...state, checked } : state));
  if (after) draft.put(givenStates, [body.roomId], after);
}

const isRefusal = (verdict: Verdict): boolean => verdict === Verdict.REJECTED || verdict === Verdict.SOFT_FAILED;

export const givenStatesView = defineView({
  name: 'given_states',
  version: 1,
  columns: [givenStates, refusedEvents],
  records: ['PduRecorded', 'EventJudgedAgain', 'GivenStateChecked'],
  fold(record, draft) {
    if (record.type === 'GivenStateChecked') return noteChecked(record, draft);
    const { roomId, verdict } = record.body;
    if (record.type === 'EventJudgedAgain') {
      return record.body.rule ? draft.put(refusedEvents, [roomId, record.body.position], record.position) : undefined;
    }
    const { supersedes, stateGiven, judgedAgain } = record.body;
    if (supersedes) draft.delete(refusedEvents, [roomId, supersedes]);
    if (isRefusal(verdict)) draft.put(refusedEvents, [roomId, record.position], record.position);
    // Nothing present rests on the state before an event of the history.
    const isHistory = verdict === Verdict.BACKFILLED || verdict === Verdict.SOFT_FAILED;
    return stateGiven && !judgedAgain && !isHistory && record.body.skippedPrev.length === 0
      ? noteGiven(record, draft)
      : undefined;
  },
});
