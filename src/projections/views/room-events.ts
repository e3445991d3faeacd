import { Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { historyVisibilityOf } from '../../matrix/visibility.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { ChunkedList, type ListTail } from '../chunked-list.js';
import { type EventHeader, eventHeaderCells, storedEventCells } from '../event-cells.js';
import { isInTimeline, type PduRecord, pduOf } from '../pdu-record.js';
import { prefetchNewRooms } from '../prefetch.js';
import { redactStored, type StoredEvent } from '../stored-event.js';
import { defineView } from '../view.js';

const MIB = 1024 * 1024;
const MAX_MENDINGS = 16;

/** Every event, whatever its verdict. */
export const events = new Column<[position: number], StoredEvent>('events', {
  cacheBytes: 10 * MIB,
  codec: storedEventCells,
  packs: true,
});

export const eventPositions = new Column<[eventId: string], number>('event_positions', { cacheBytes: 2 * MIB });

/** A room's history in the order of the graph, with what filters ask for, so that they need not load the events. */
export const timeline = new Column<[roomId: string, depth: number, position: number], EventHeader>('room_events', {
  cacheBytes: 0,
  codec: eventHeaderCells,
});

/** An accepted event, with the greatest depth in its room up to there. */
export type StreamEntry = readonly [position: number, depth: number];

export interface StreamTail extends ListTail<StreamEntry> {
  /** Above this depth the timeline and the stream hold the same events in the same order. */
  readonly orderedAbove: number;
  /** Whether the room's history visibility has ever been narrower than `shared`. */
  readonly everRestricted: boolean;
  /** The latest positions at which the present state changed without an event. */
  readonly mendedAt?: readonly number[] | undefined;
}

/** The by-position index that sync reads. */
export const streamTails = new Column<[roomId: string], StreamTail>('room_stream_tails', { cacheBytes: 2 * MIB });
export const roomStreams = new ChunkedList<StreamEntry>(new Column('room_stream', { cacheBytes: MIB }));

const EMPTY_TAIL: StreamTail = { entries: [], chunks: 0, orderedAbove: -1, everRestricted: false };

export function storedEventOf(record: PduRecord): StoredEvent {
  const { body } = record;
  return {
    eventId: body.eventId,
    roomId: body.roomId,
    pdu: pduOf(record),
    position: record.position,
    roomVersion: body.roomVersion,
    verdict: body.verdict,
    replacesState: body.replacesState || undefined,
    redactedBy: body.redactedBy || undefined,
    deviceId: body.transaction?.deviceId || undefined,
    txnId: body.transaction?.txnId || undefined,
  };
}

function restricts(event: StoredEvent): boolean {
  if (event.pdu.type !== 'm.room.history_visibility' || event.verdict === Verdict.REJECTED) return false;
  return ['joined', 'invited'].includes(historyVisibilityOf(event));
}

function extend(before: StreamTail, event: StoredEvent, draft: Draft): StreamTail {
  const { depth } = event.pdu;
  const everRestricted = before.everRestricted || restricts(event);
  let { orderedAbove } = before;
  if (event.verdict === Verdict.BACKFILLED) orderedAbove = Math.max(orderedAbove, depth);
  if (event.verdict !== Verdict.ACCEPTED) return { ...before, orderedAbove, everRestricted };

  const greatest = Math.max(before.entries.at(-1)?.[1] ?? 0, depth);
  if (depth < greatest) orderedAbove = Math.max(orderedAbove, greatest);
  const { entries, chunks } = roomStreams.append(draft, event.roomId, before, [event.position, greatest]);
  return { ...before, entries, chunks, orderedAbove, everRestricted };
}

async function redactTarget(
  draft: Draft,
  { eventId, position }: Pick<StoredEvent, 'eventId' | 'position'>,
  redactedBy: string,
): Promise<void> {
  const target = await draft.get(events, [position]);
  if (target?.eventId !== eventId) throw new Error(`The redacted event ${eventId} is missing`);
  draft.put(events, [position], redactStored(target, redactedBy));
}

function place(draft: Draft, event: StoredEvent): Promise<void> | void {
  const { roomId, position, verdict, pdu } = event;
  if (isInTimeline(verdict)) draft.put(timeline, [roomId, pdu.depth, position], [pdu.type, pdu.sender, verdict]);
  else if (!restricts(event)) return;
  return draft.withCell(streamTails, [roomId], (tail = EMPTY_TAIL) =>
    draft.put(streamTails, [roomId], extend(tail, event, draft)),
  );
}

async function judgeAgain({ body }: LogRecord<'EventJudgedAgain'>, draft: Draft): Promise<void> {
  const { roomId, eventId, position, verdict } = body;
  const replacesState = body.replacesState || undefined;
  const event = await draft.get(events, [position]);
  if (event?.eventId !== eventId) throw new Error(`The event ${eventId}, which is judged again, is missing`);
  if (event.verdict === verdict && event.replacesState === replacesState) return;
  draft.put(events, [position], { ...event, verdict, replacesState });
  if (isInTimeline(event.verdict) && !isInTimeline(verdict))
    draft.delete(timeline, [roomId, event.pdu.depth, position]);
}

const noteMending = ({ body, position }: LogRecord<'PresentStateMended'>, draft: Draft): Promise<void> | void =>
  draft.withCell(streamTails, [body.roomId], (tail = EMPTY_TAIL) => {
    const mendedAt = [...(tail.mendedAt ?? []), position].slice(-MAX_MENDINGS);
    draft.put(streamTails, [body.roomId], { ...tail, mendedAt });
  });

export const roomEventsView = defineView({
  name: 'room_events',
  version: 3,
  columns: [events, eventPositions, timeline, streamTails, roomStreams.column],
  records: ['PduRecorded', 'EventJudgedAgain', 'PresentStateMended'],
  prefetch: prefetchNewRooms(streamTails),
  fold(record, draft) {
    if (record.type === 'EventJudgedAgain') return judgeAgain(record, draft);
    if (record.type === 'PresentStateMended') return record.body.last ? noteMending(record, draft) : undefined;
    const event = storedEventOf(record);
    const { supersedes, redacts } = record.body;
    if (supersedes) draft.delete(events, [supersedes]);
    draft.put(events, [event.position], event);
    draft.put(eventPositions, [event.eventId], event.position);
    return redacts ? redactTarget(draft, redacts, event.eventId).then(() => place(draft, event)) : place(draft, event);
  },
});
