import { Verdict } from '../../log/generated/types.js';
import { ANNOTATION, isWellFormedEdit, REFERENCE, REPLACE, relationOf, THREAD } from '../../matrix/relations.js';
import { sha256 } from '../../matrix/signing.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import type { Key } from '../../store/keys.js';
import { scanAll } from '../../store/reader.js';
import { isInTimeline, type PduRecord, pduOf } from '../pdu-record.js';
import { defineView } from '../view.js';

const MAX_BUNDLED_REFERENCES = 50;

/** An event that relates to another. */
export interface Child {
  readonly eventId: string;
  readonly depth: number;
  readonly position: number;
  readonly relType: string;
  readonly type: string;
  readonly sender: string;
  readonly timestampMs: number;
  /** What it counts as in `childrenBySender`: `THREAD`, or an `annotationLabel`. */
  readonly label: string | undefined;
  readonly isEdit: boolean;
}

/** What is bundled with a parent. Children that are only annotations give it no cell. */
export interface Aggregate {
  readonly children: number;
  readonly replies: number;
  readonly latestReply: Child | undefined;
  readonly edits: number;
  /** The earliest ones. */
  readonly references: readonly Child[];
}

type Parent = readonly [roomId: string, parentId: string];

export const children = new Column<[...Parent, depth: number, position: number], Child>('relations', { cacheBytes: 0 });
export const aggregates = new Column<[...Parent], Aggregate>('relation_aggregates', { cacheBytes: 1024 * 1024 });
/** How many children count towards a room's aggregates. One get of it spares most rooms all the others. */
export const aggregatedRooms = new Column<[roomId: string], number>('relation_rooms');
export const childrenBySender = new Column<[...Parent, sender: string, label: string], number>('relation_senders');
/** By sender and type, because the original may be unknown when its edit arrives. */
export const latestEdits = new Column<[...Parent, sender: string, type: string], Child>('relation_edits');
/** The root of each thread, by its latest reply. */
export const threads = new Column<[roomId: string, depth: number, position: number], string>('threads', {
  cacheBytes: 0,
});
/** Finds a child again when it is redacted, which takes its relation away. */
const parents = new Column<[position: number], [parentId: string, depth: number]>('relation_parents', {
  cacheBytes: 0,
});

export const annotationLabel = (type: string, key = ''): string => sha256(JSON.stringify([type, key])).slice(0, 22);

const NOTHING: Aggregate = { children: 0, replies: 0, latestReply: undefined, edits: 0, references: [] };

export const inGraphOrder = (a: Child, b: Child): number => a.depth - b.depth || a.position - b.position;

export const isNewerEdit = (edit: Child, other: Child | undefined): boolean =>
  !other ||
  (edit.timestampMs === other.timestampMs ? edit.eventId > other.eventId : edit.timestampMs > other.timestampMs);

const isAggregated = ({ relType, isEdit }: Child): boolean => isEdit || relType === THREAD || relType === REFERENCE;

async function count<K extends Key>(
  draft: Draft,
  column: Column<K, number>,
  key: NoInfer<K>,
  gain: number,
): Promise<void> {
  const total = ((await draft.get(column, key)) ?? 0) + gain;
  if (total > 0) draft.put(column, key, total);
  else draft.delete(column, key);
}

function replaceAggregate(draft: Draft, parent: Parent, before: Aggregate, after: Aggregate): void {
  const [roomId, parentId] = parent;
  const { children, replies, latestReply, edits, references } = after;
  if (before.latestReply !== latestReply) {
    if (before.latestReply) draft.delete(threads, [roomId, before.latestReply.depth, before.latestReply.position]);
    if (latestReply) draft.put(threads, [roomId, latestReply.depth, latestReply.position], parentId);
  }
  if (children > 0) draft.put(aggregates, parent, { children, replies, latestReply, edits, references });
  else draft.delete(aggregates, parent);
}

async function add(draft: Draft, parent: Parent, child: Child): Promise<void> {
  draft.put(children, [...parent, child.depth, child.position], child);
  draft.put(parents, [child.position], [parent[1], child.depth]);
  if (child.label) await count(draft, childrenBySender, [...parent, child.sender, child.label], 1);
  if (!isAggregated(child)) return;
  await count(draft, aggregatedRooms, [parent[0]], 1);
  const before = (await draft.get(aggregates, parent)) ?? NOTHING;
  let { replies, latestReply, edits, references } = before;
  if (child.isEdit) {
    edits++;
    const key = [...parent, child.sender, child.type] as const;
    if (isNewerEdit(child, await draft.get(latestEdits, key))) draft.put(latestEdits, key, child);
  } else if (child.relType === THREAD) {
    replies++;
    if (!latestReply || inGraphOrder(child, latestReply) > 0) latestReply = child;
  } else {
    references = [...references, child].sort(inGraphOrder).slice(0, MAX_BUNDLED_REFERENCES);
  }
  replaceAggregate(draft, parent, before, { children: before.children + 1, replies, latestReply, edits, references });
}

async function siblings(
  draft: Draft,
  parent: Parent,
  fits: (child: Child) => boolean,
  { reverse = false, limit = Number.POSITIVE_INFINITY } = {},
): Promise<Child[]> {
  const found: Child[] = [];
  for await (const { value } of scanAll(draft, children, { prefix: parent, reverse })) {
    if (fits(value) && found.push(value) >= limit) break;
  }
  return found;
}

/** Leaves the cells as they would be had the child never been added. */
async function remove(draft: Draft, roomId: string, position: number): Promise<void> {
  const place = await draft.get(parents, [position]);
  if (!place) return;
  const parent: Parent = [roomId, place[0]];
  const child = (await draft.get(children, [...parent, place[1], position])) as Child;
  draft.delete(children, [...parent, child.depth, position]);
  draft.delete(parents, [position]);
  if (child.label) await count(draft, childrenBySender, [...parent, child.sender, child.label], -1);
  if (!isAggregated(child)) return;
  await count(draft, aggregatedRooms, [roomId], -1);
  const before = (await draft.get(aggregates, parent)) as Aggregate;
  let { replies, latestReply, edits, references } = before;
  const isAlike = ({ relType }: Child): boolean => relType === child.relType;
  if (child.isEdit) {
    edits--;
    await chooseEditAgain(draft, parent, child);
  } else if (child.relType === THREAD) {
    replies--;
    if (latestReply?.position === position)
      [latestReply] = await siblings(draft, parent, isAlike, { reverse: true, limit: 1 });
  } else if (references.some((reference) => reference.position === position)) {
    references = await siblings(draft, parent, isAlike, { limit: MAX_BUNDLED_REFERENCES });
  }
  replaceAggregate(draft, parent, before, { children: before.children - 1, replies, latestReply, edits, references });
}

async function chooseEditAgain(draft: Draft, parent: Parent, { sender, type, position }: Child): Promise<void> {
  const key = [...parent, sender, type] as const;
  if ((await draft.get(latestEdits, key))?.position !== position) return;
  let latest: Child | undefined;
  for (const edit of await siblings(draft, parent, (one) => one.isEdit && one.sender === sender && one.type === type)) {
    if (isNewerEdit(edit, latest)) latest = edit;
  }
  if (latest) draft.put(latestEdits, key, latest);
  else draft.delete(latestEdits, key);
}

function addIfChild(record: PduRecord, draft: Draft): Promise<void> | undefined {
  const { roomId, eventId, verdict } = record.body;
  const pdu = pduOf(record);
  const relation = relationOf(pdu.content);
  // From version 11 on, redaction leaves the create event's content whole.
  if (!relation || !isInTimeline(verdict) || pdu.type === 'm.room.create') return undefined;
  const { parentId, relType, key } = relation;
  const { type, sender, depth, origin_server_ts: timestampMs } = pdu;
  const label = relType === ANNOTATION ? annotationLabel(type, key) : relType === THREAD ? THREAD : undefined;
  const isEdit = relType === REPLACE && isWellFormedEdit(pdu);
  const { position } = record;
  return add(draft, [roomId, parentId], {
    eventId,
    depth,
    position,
    relType,
    type,
    sender,
    timestampMs,
    label,
    isEdit,
  });
}

export const relationsView = defineView({
  name: 'relations',
  version: 1,
  columns: [children, aggregates, aggregatedRooms, childrenBySender, latestEdits, threads, parents],
  records: ['PduRecorded', 'EventJudgedAgain'],
  fold(record, draft) {
    if (record.type === 'EventJudgedAgain') {
      const { roomId, verdict, position } = record.body;
      return verdict === Verdict.REJECTED ? remove(draft, roomId, position) : undefined;
    }
    const { roomId, redacts } = record.body;
    if (!redacts) return addIfChild(record, draft);
    return remove(draft, roomId, redacts.position).then(() => addIfChild(record, draft));
  },
});
