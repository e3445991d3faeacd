import { Verdict } from '../../log/generated/types.js';
import { resolveState } from '../../matrix/resolution/resolve.js';
import { EMPTY_ROOT, type Root } from '../../statetree/node.js';
import type { Resolution } from './resolutions.js';
import type { RoomDraft } from './room-draft.js';
import type { Head } from './room-tips.js';

/** State resolution over the trees' differences, so that the cost follows the conflict and not the room. */
export async function resolveRoots(room: Pick<RoomDraft, 'rooms' | 'version'>, roots: readonly Root[]): Promise<Root> {
  const [base = EMPTY_ROOT, ...others] = new Set(roots);
  if (others.length === 0) return base;
  const resolve = (): Promise<Resolution> => resolveAfresh(room, base, others);
  const resolution = await (room.rooms.resolutions?.of([base, ...others], resolve) ?? resolve());
  return room.rooms.update(resolution.base, resolution.changes);
}

async function resolveAfresh(
  room: Pick<RoomDraft, 'rooms' | 'version'>,
  base: Root,
  others: readonly Root[],
): Promise<Resolution> {
  const { rooms } = room;
  const diffs = await Promise.all(others.map((other) => rooms.tree.diff(base, other)));
  const inBase = new Map(diffs.flat().map(({ key, before }) => [key, before]));
  const forks = [
    inBase,
    ...diffs.map((diff) => new Map([...inBase, ...diff.map(({ key, after }) => [key, after] as const)])),
  ];
  const resolved = await resolveState(room.version, forks, {
    unconflicted: async (slot) => (inBase.has(slot) ? undefined : rooms.tree.get(base, slot)),
    allUnconflicted: async () =>
      (await rooms.tree.entries(base)).filter(([slot]) => !inBase.has(slot)).map(([, id]) => id),
    events: async (eventIds) =>
      (await rooms.events(eventIds)).map((event) => ({ rejected: event.verdict === Verdict.REJECTED, ...event })),
  });
  return {
    base,
    changes: [...resolved].filter(([slot, eventId]) => !inBase.has(slot) || inBase.get(slot) !== eventId),
  };
}

export async function statesAfterHeads(
  room: Pick<RoomDraft, 'rooms' | 'stateAfter'>,
  heads: readonly Head[],
): Promise<Root[]> {
  const events = await room.rooms.events(heads.map(({ eventId }) => eventId));
  return (await Promise.all(events.map((event) => room.stateAfter(event)))).filter((root) => root !== undefined);
}

/** A `Placement.resolvePresent` that resolves the new event's state with those of the other heads. */
export const resolveWithHeads =
  (room: RoomDraft) =>
  async (after: Root, otherHeads: readonly Head[]): Promise<Root> =>
    resolveRoots(room, [after, ...(await statesAfterHeads(room, otherHeads))]);
