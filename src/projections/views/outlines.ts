import { Verdict } from '../../log/generated/types.js';
import { isEventId } from '../../matrix/identifiers.js';
import { asObject } from '../../matrix/json.js';
import type { Pdu } from '../../matrix/pdu.js';
import { sketchOfContent } from '../../matrix/push/sketch.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { ChunkedList, type ListTail } from '../chunked-list.js';
import { type PduRecord, pduOf } from '../pdu-record.js';
import { prefetchNewRooms } from '../prefetch.js';
import { defineView } from '../view.js';

const MIB = 1024 * 1024;

export interface Traits {
  readonly stateKey?: string | undefined;
  readonly notice?: true | undefined;
  readonly redacted?: true | undefined;
  /** The root of the thread that the event says it is in. */
  readonly thread?: string | undefined;
  /** How the event relates to another, unless by a thread. It is in that event's thread. */
  readonly relation?: 'edit' | 'other' | undefined;
}

/** As much of an accepted event as push rules usually need. It is the same for every member. */
export type Outline = readonly [position: number, sender: string, type: string, sketch: string, traits?: Traits];

export interface OutlineTail extends ListTail<Outline> {
  readonly redactions: number;
  /** The full chunks in the window that have an event in a thread. */
  readonly threaded: readonly number[];
}

export const outlineTails = new Column<[roomId: string], OutlineTail>('outline_tails', { cacheBytes: 2 * MIB });
export const outlines = new ChunkedList<Outline>(new Column('outlines', { cacheBytes: 2 * MIB }));

const WINDOW_CHUNKS = 128;
const WINDOW_STEP_CHUNKS = 32;

/** The first chunk that notifications are looked for in. It moves in steps, so that counts can be carried forward. */
export const windowStart = (chunks: number): number =>
  Math.max(0, Math.floor((chunks - WINDOW_CHUNKS) / WINDOW_STEP_CHUNKS) * WINDOW_STEP_CHUNKS);

/** It has only what redaction keeps, so the cells are the same whether or not the rest has been erased. */
const redacted = ([position, sender, type, , traits]: Outline): Outline => [
  position,
  sender,
  type,
  '',
  { stateKey: traits?.stateKey, redacted: true },
];

function outlineOf(position: number, { sender, type, content, state_key: stateKey }: Pdu): Outline {
  const sketch = sketchOfContent(content);
  const { rel_type: relType, event_id: parent } = asObject(content['m.relates_to']) ?? {};
  const notice = (typeof content.msgtype === 'string' && content.msgtype.toLowerCase() === 'm.notice') || undefined;
  if (stateKey === undefined && relType === undefined && !notice) return [position, sender, type, sketch];
  const thread = relType === 'm.thread' && isEventId(parent) ? parent : undefined;
  const relation = relType === undefined || thread ? undefined : relType === 'm.replace' ? 'edit' : 'other';
  return [position, sender, type, sketch, { stateKey, notice, thread, relation }];
}

const hasThread = (entries: readonly Outline[]): boolean => entries.some((entry) => entry[4]?.thread);

async function redact(draft: Draft, roomId: string, tail: OutlineTail, position: number): Promise<OutlineTail> {
  const found = await outlines.locate(draft, roomId, tail, position);
  if (!found) return tail;
  const entries = found.entries.map((entry) => (entry[0] === position ? redacted(entry) : entry));
  const redactions = tail.redactions + 1;
  if (found.index === tail.chunks) return { ...tail, entries, redactions };
  draft.put(outlines.column, [roomId, found.index], entries);
  const threaded = hasThread(entries) ? tail.threaded : tail.threaded.filter((index) => index !== found.index);
  return { ...tail, redactions, threaded };
}

function extend(draft: Draft, record: PduRecord, tail: OutlineTail): OutlineTail {
  const outline = outlineOf(record.position, pduOf(record));
  const { roomId, redactedBy } = record.body;
  const { entries, chunks } = outlines.append(draft, roomId, tail, redactedBy ? redacted(outline) : outline);
  let { threaded } = tail;
  if (chunks > tail.chunks) {
    threaded = threaded.filter((index) => index >= windowStart(chunks));
    if (hasThread(tail.entries)) threaded = [...threaded, tail.chunks];
  }
  return { entries, chunks, redactions: tail.redactions, threaded };
}

const EMPTY: OutlineTail = { entries: [], chunks: 0, redactions: 0, threaded: [] };

/** One put for an event, whatever the size of its room. Each user's rules are applied when their counts are read. */
export const outlinesView = defineView({
  name: 'outlines',
  version: 1,
  columns: [outlineTails, outlines.column],
  records: ['PduRecorded'],
  prefetch: prefetchNewRooms(outlineTails),
  fold(record, draft) {
    const { roomId, verdict, redacts } = record.body;
    if (verdict !== Verdict.ACCEPTED && !redacts) return undefined;
    const put = (tail: OutlineTail): void =>
      draft.put(outlineTails, [roomId], verdict === Verdict.ACCEPTED ? extend(draft, record, tail) : tail);
    return draft.withCell(outlineTails, [roomId], (tail = EMPTY) =>
      redacts ? redact(draft, roomId, tail, redacts.position).then(put) : put(tail),
    );
  },
});
