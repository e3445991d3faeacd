import { canonicalJson } from '../matrix/canonical-json.js';
import type { JsonObject } from '../matrix/json.js';
import type { StoredEvent } from '../projections/stored-event.js';
import { type DroppedPdu, droppedPdus } from '../projections/views/unjudged-pdus.js';
import { diffStates, type Explanation, explainEvent, type RoomHistory, stateAt } from './room-history.js';

export type RoomQuestion = { readonly json?: boolean | undefined } & (
  | { readonly ask: 'state'; readonly roomId: string; readonly at?: string | undefined }
  | { readonly ask: 'diff'; readonly roomId: string; readonly from: string; readonly to?: string | undefined }
  | { readonly ask: 'why'; readonly eventId: string }
);

function eventJson({ eventId, position, pdu, redactedBy }: StoredEvent): JsonObject {
  const { type, state_key, sender, origin_server_ts, content } = pdu;
  return { event_id: eventId, position, type, state_key, sender, origin_server_ts, content, redacted_by: redactedBy };
}

function eventLine({ eventId, pdu: { type, state_key, sender, content } }: StoredEvent): string {
  const stateKey = state_key === undefined ? [] : [JSON.stringify(state_key)];
  return [type, ...stateKey, eventId, sender, canonicalJson(content)].join(' ');
}

function explanationJson(why: Explanation): JsonObject {
  return {
    ...eventJson(why.event),
    room_id: why.event.roomId,
    time: new Date(why.timeMs).toISOString(),
    verdict: why.verdict,
    rule: why.rule || undefined,
    reason: why.reason || undefined,
    prev_events: [...why.prevEvents],
    auth_events: [...why.authEvents],
    state_before: why.stateBefore?.map(eventJson),
    state_on_arrival: why.stateOnArrival?.map(eventJson),
  };
}

function explanationLines(why: Explanation): string[] {
  const { event, stateBefore, stateOnArrival } = why;
  const section = (title: string, events: readonly StoredEvent[] = []): string[] =>
    events.length > 0 ? [title, ...events.map((one) => `  ${eventLine(one)}`)] : [];
  return [
    eventLine(event),
    `Room: ${event.roomId} (version ${event.roomVersion})`,
    `Recorded: position ${event.position}, ${new Date(why.timeMs).toISOString()}`,
    `Verdict: ${why.verdict} (${why.meaning})`,
    `Rule: ${why.rule || 'none was applied'}`,
    ...(why.reason ? [`Reason: ${why.reason}`] : []),
    ...(event.redactedBy ? [`Redacted by: ${event.redactedBy}`] : []),
    `Follows: ${why.prevEvents.join(' ') || 'nothing'}`,
    ...section('What the rules read in the state before it:', stateBefore),
    ...section("What they read in the room's state when it came:", stateOnArrival),
  ];
}

function dropJson(eventId: string, { roomId, origin, position, timeMs, rule, reason }: DroppedPdu): JsonObject {
  const time = new Date(timeMs).toISOString();
  return {
    event_id: eventId,
    room_id: roomId,
    origin: origin || undefined,
    position,
    time,
    verdict: 'dropped',
    rule,
    reason,
  };
}

const dropLines = (eventId: string, { roomId, origin, position, timeMs, rule, reason }: DroppedPdu): string[] => [
  eventId,
  `Room: ${roomId}`,
  `Came: ${origin ? `from ${origin}` : "among the room's state or history"}`,
  `Recorded: position ${position}, ${new Date(timeMs).toISOString()}`,
  'Verdict: dropped (not kept, so it is checked afresh if it comes again)',
  `Rule: ${rule}`,
  `Reason: ${reason}`,
];

/** The answer as lines for people, or as one line of JSON. */
export async function roomReport(history: RoomHistory, question: RoomQuestion): Promise<string[]> {
  if (question.ask === 'why') {
    const { eventId } = question;
    const drop = !(await history.rooms.event(eventId)) && (await history.rooms.views.get(droppedPdus, [eventId]));
    if (drop) return question.json ? [canonicalJson(dropJson(eventId, drop))] : dropLines(eventId, drop);
    const why = await explainEvent(history, question.eventId);
    return question.json ? [canonicalJson(explanationJson(why))] : explanationLines(why);
  }
  if (question.ask === 'state') {
    const state = await stateAt(history, question.roomId, question.at);
    return question.json ? [canonicalJson(state.map(eventJson))] : state.map(eventLine);
  }
  const differences = await diffStates(history, question.roomId, question.from, question.to);
  if (!question.json) {
    return differences.flatMap(({ before, after }) => [
      ...(before ? [`- ${eventLine(before)}`] : []),
      ...(after ? [`+ ${eventLine(after)}`] : []),
    ]);
  }
  const entries = differences.map(({ type, stateKey, before, after }) => ({
    type,
    state_key: stateKey,
    before: before ? eventJson(before) : null,
    after: after ? eventJson(after) : null,
  }));
  return [canonicalJson(entries)];
}
