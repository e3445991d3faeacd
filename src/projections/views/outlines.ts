import { StateReferenceBase, Verdict } from '../../log/generated/types.js';
import { isEventId } from '../../matrix/identifiers.js';
import { asObject } from '../../matrix/json.js';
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
  /** It does not follow the room's present state, so a member may not have been one where it stands. */
  readonly forked?: true | undefined;
  /** The root of the thread that the event says it is in. */
  readonly thread?: string | undefined;
  /** How the event relates to another, unless by a thread. It is in that event's thread. */
  readonly relation?: 'edit' | 'other' | undefined;
}

/** As much of an accepted event as push rules usually need. It is the same for every member. */
export type Outline = readonly [position: number, sender: string, type: string, sketch: string, traits?: Traits];

export interface OutlineTail extends ListTail<Outline> {
  readonly redactions: number;
  /** The positions of the targets of the last few of them, the latest last. */
  readonly lastRedacted: readonly number[];
  /** How many events say that they are in a thread. */
  readonly replies: number;
}

export const outlineTails = new Column<[roomId: string], OutlineTail>('outline_tails', { cacheBytes: 2 * MIB });
export const outlines = new ChunkedList<Outline>(new Column('outlines', { cacheBytes: 2 * MIB }));

/** The full chunks that may have an event of a thread. */
export const threadedChunks = new Column<[roomId: string, index: number], true>('outline_threaded', { cacheBytes: 0 });

const REDACTIONS_LISTED = 16;

/** It has only what redaction keeps, so the cells are the same whether or not the rest has been erased. */
const redacted = ([position, sender, type, , traits]: Outline): Outline => [
  position,
  sender,
  type,
  '',
  { stateKey: traits?.stateKey, redacted: true },
];

function outlineOf(record: PduRecord): Outline {
  const { position, body } = record;
  const { sender, type, content, state_key: stateKey } = pduOf(record);
  const forked = body.stateBefore?.base !== StateReferenceBase.PRESENT || !!body.stateBefore.delta || undefined;
  const sketch = sketchOfContent(content);
  const { rel_type: relType, event_id: parent } = asObject(content['m.relates_to']) ?? {};
  const notice = (typeof content.msgtype === 'string' && content.msgtype.toLowerCase() === 'm.notice') || undefined;
  if (stateKey === undefined && relType === undefined && !notice && !forked) return [position, sender, type, sketch];
  const thread = relType === 'm.thread' && isEventId(parent) ? parent : undefined;
  const relation = relType === undefined || thread ? undefined : relType === 'm.replace' ? 'edit' : 'other';
  return [position, sender, type, sketch, { stateKey, notice, thread, relation, forked }];
}

const mayHaveThread = (entries: readonly Outline[]): boolean =>
  entries.some(([, , type, , traits]) => traits?.thread || (traits?.relation && type !== 'm.reaction'));

async function redact(draft: Draft, roomId: string, tail: OutlineTail, position: number): Promise<OutlineTail> {
  const found = await outlines.locate(draft, roomId, tail, position);
  const target = found?.entries.find((entry) => entry[0] === position);
  if (!found || !target) return tail;
  const entries = found.entries.map((entry) => (entry === target ? redacted(entry) : entry));
  const after = {
    ...tail,
    redactions: tail.redactions + 1,
    lastRedacted: [...tail.lastRedacted, position].slice(-REDACTIONS_LISTED),
    replies: tail.replies - (target[4]?.thread ? 1 : 0),
  };
  if (found.index === tail.chunks) return { ...after, entries };
  draft.put(outlines.column, [roomId, found.index], entries);
  if (!mayHaveThread(entries)) draft.delete(threadedChunks, [roomId, found.index]);
  return after;
}

function extend(draft: Draft, record: PduRecord, tail: OutlineTail): OutlineTail {
  const { roomId, redactedBy } = record.body;
  const outline = redactedBy ? redacted(outlineOf(record)) : outlineOf(record);
  const { entries, chunks } = outlines.append(draft, roomId, tail, outline);
  if (chunks > tail.chunks && mayHaveThread(tail.entries)) draft.put(threadedChunks, [roomId, tail.chunks], true);
  const { redactions, lastRedacted, replies } = tail;
  return { entries, chunks, redactions, lastRedacted, replies: replies + (outline[4]?.thread ? 1 : 0) };
}

const EMPTY: OutlineTail = { entries: [], chunks: 0, redactions: 0, lastRedacted: [], replies: 0 };

/** One put for an event, whatever the size of its room. Each user's rules are applied when their counts are read. */
export const outlinesView = defineView({
  name: 'outlines',
  version: 2,
  columns: [outlineTails, outlines.column, threadedChunks],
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
