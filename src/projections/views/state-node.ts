import { crc32 } from 'node:zlib';
import { type StateChange, type StateReference, StateReferenceBase, Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { stateSlot } from '../../matrix/state-slot.js';
import { EMPTY_ROOT, type Root, type TreeNode } from '../../statetree/node.js';
import { StateTree, type TreeChange, type TreeUpdate } from '../../statetree/state-tree.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import type { Reader } from '../../store/reader.js';
import { type PduRecord, pduOf, presentChanges } from '../pdu-record.js';
import { prefetchNewRooms } from '../prefetch.js';
import { defineView } from '../view.js';

const MIB = 1024 * 1024;

/** The nodes of every state tree. A tree maps state slots to event IDs. */
export const stateNodes = new Column<[hash: string], TreeNode>('state_node', { cacheBytes: 6 * MIB });

export interface EventStates {
  readonly before: Root;
  readonly after: Root;
  /** The room's present state once the event was recorded. */
  readonly present: Root;
}

/** For each event whose state is known, and each mending of a present state. A cell's `present` never changes. */
export const eventStates = new Column<[position: number], EventStates>('event_states', {
  cacheBytes: MIB,
  // For most events all three are one root, which is then stored once.
  codec: {
    encode: ({ before, after, present }) =>
      before === after && after === present ? before : `${before} ${after} ${present}`,
    decode(text) {
      const [before = EMPTY_ROOT, after = before, present = before] = text.split(' ');
      return { before, after, present };
    },
  },
});

export const presentRoots = new Column<[roomId: string], Root>('present_roots', { cacheBytes: MIB });

export const treeSeedOf = (logId: string): number => crc32(logId);

export const stateTreeOn = (reader: Reader, logId: string): StateTree =>
  new StateTree((hash) => reader.get(stateNodes, [hash]), treeSeedOf(logId));

const toTreeChange = ({ type, stateKey, eventId }: StateChange): TreeChange => [
  stateSlot(type, stateKey),
  eventId || undefined,
];

async function baseOf({ base, position }: StateReference, present: Root, draft: Draft): Promise<Root> {
  if (base === StateReferenceBase.PRESENT) return present;
  if (base === StateReferenceBase.EMPTY) return EMPTY_ROOT;
  const states = await draft.get(eventStates, [position]);
  if (!states) throw new Error(`The state after position ${position} is unknown`);
  return states.after;
}

/** Whether the changes are the delta and the event's own, as for a join that brings a room's whole state. */
function addsOnly(eventId: string, delta: readonly StateChange[], changes: readonly StateChange[]): boolean {
  const others = changes.filter((change) => change.eventId !== eventId);
  const isInDelta = (one: StateChange, index: number): boolean => {
    const other = delta[index];
    return one.eventId === other?.eventId && one.stateKey === other.stateKey && one.type === other.type;
  };
  return changes.length === delta.length + 1 && others.length === delta.length && others.every(isInDelta);
}

const keeperIn =
  (draft: Draft) =>
  ({ root, nodes }: TreeUpdate): Root => {
    for (const [hash, node] of nodes) draft.put(stateNodes, [hash], node);
    return root;
  };

async function foldMending(
  record: LogRecord<'EventJudgedAgain' | 'PresentStateMended'>,
  draft: Draft,
  logId: string,
): Promise<void> {
  const tree = stateTreeOn(draft, logId);
  const apply = async (root: Root, changes: readonly StateChange[] = []): Promise<Root> =>
    keeperIn(draft)(await tree.update(root, changes.map(toTreeChange)));
  const { roomId } = record.body;
  const earlier = (await draft.get(presentRoots, [roomId])) ?? EMPTY_ROOT;
  if (record.type === 'PresentStateMended') {
    const present = await apply(earlier, presentChanges(record));
    draft.put(presentRoots, [roomId], present);
    draft.put(eventStates, [record.position], { before: earlier, after: present, present });
    return;
  }
  const { position, stateBefore, ownChange } = record.body;
  const states = await draft.get(eventStates, [position]);
  if (!states || !stateBefore) throw new Error(`The event at position ${position} has no state to mend`);
  const before = await apply(await baseOf(stateBefore, earlier, draft), stateBefore.delta?.changes);
  draft.put(eventStates, [position], { ...states, before, after: await apply(before, ownChange ? [ownChange] : []) });
}

async function foldChange(record: PduRecord, stateBefore: StateReference, draft: Draft, logId: string): Promise<void> {
  const { roomId, eventId, verdict } = record.body;
  const tree = stateTreeOn(draft, logId);
  const keep = keeperIn(draft);

  const earlier = (await draft.get(presentRoots, [roomId])) ?? EMPTY_ROOT;
  const base = await baseOf(stateBefore, earlier, draft);
  let before = base;
  if (stateBefore.delta) before = keep(await tree.update(before, stateBefore.delta.changes.map(toTreeChange)));
  const { type, state_key } = pduOf(record);
  const changesState = state_key !== undefined && verdict !== Verdict.REJECTED;
  const after = changesState ? keep(await tree.set(before, stateSlot(type, state_key), eventId)) : before;

  const changes = presentChanges(record);
  let present = earlier;
  if (changes.length > 0) {
    const isOwnChange = before === earlier && changes.length === 1 && changes[0]?.eventId === eventId;
    const delta = base === earlier && changesState ? stateBefore.delta?.changes : undefined;
    const becomesPresent = isOwnChange || (delta !== undefined && addsOnly(eventId, delta, changes));
    present = becomesPresent ? after : keep(await tree.update(earlier, changes.map(toTreeChange)));
    draft.put(presentRoots, [roomId], present);
  }
  draft.put(eventStates, [record.position], { before, after, present });
}

export const stateNodeView = defineView({
  name: 'state_node',
  version: 1,
  columns: [stateNodes, eventStates, presentRoots],
  records: ['PduRecorded', 'EventJudgedAgain', 'PresentStateMended'],
  prefetch: prefetchNewRooms(presentRoots),
  fold(record, draft, { logId }) {
    if (record.type !== 'PduRecorded') return foldMending(record, draft, logId);
    const { roomId, stateBefore } = record.body;
    if (!stateBefore) return;
    const followsPresent = stateBefore.base === StateReferenceBase.PRESENT && !stateBefore.delta;
    if (!followsPresent || pduOf(record).state_key !== undefined || presentChanges(record).length > 0)
      return foldChange(record, stateBefore, draft, logId);
    return draft.withCell(presentRoots, [roomId], (root = EMPTY_ROOT) =>
      draft.put(eventStates, [record.position], { before: root, after: root, present: root }),
    );
  },
});
