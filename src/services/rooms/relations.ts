import { notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { relationOf } from '../../matrix/relations.js';
import { accessTo, visibleEvent } from '../../projections/read/access.js';
import { hasParticipated } from '../../projections/read/aggregations.js';
import { History, type Place, placeOf, type Span } from '../../projections/read/history.js';
import { type Token, timelineToken } from '../../projections/read/tokens.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { type Child, children, inGraphOrder, threads } from '../../projections/views/relations.js';
import { scanAll } from '../../store/reader.js';

const RECURSION_DEPTH = 3;
/** How many events one page may look at, and how many of them may have their own children looked up. */
const MAX_EXAMINED = 5000;
const MAX_PARENTS_PER_LEVEL = 2000;

export interface RelationsRequest extends Span {
  readonly roomId: string;
  readonly eventId: string;
  readonly relType?: string | undefined;
  readonly eventType?: string | undefined;
  readonly recurse: boolean;
  readonly limit: number;
}

/** The direct children in the order of paging, and where the search stopped if it was cut short. */
async function directChildren(
  { rooms, stream, dir, bounds: { lower, upper } }: History,
  { eventId, limit }: RelationsRequest,
  fits: (child: Child) => boolean,
): Promise<{ found: Child[]; cutAt?: Place }> {
  const prefix = [stream.roomId, eventId];
  const range = {
    after: [...prefix, lower.depth, lower.position],
    through: [...prefix, upper.depth, upper.position],
    reverse: dir === 'b',
  };
  const found: Child[] = [];
  let examined = 0;
  for await (const { value } of scanAll(rooms.views, children, range, Math.max(limit + 1, 100))) {
    if (fits(value)) found.push(value);
    if (found.length > limit * 2 + 50 || ++examined === MAX_EXAMINED) return { found, cutAt: value };
  }
  return { found };
}

async function descendants(history: History, eventId: string, fits: (child: Child) => boolean): Promise<Child[]> {
  const { rooms, stream, dir } = history;
  const found = new Map<string, Child>();
  let parentIds = [eventId];
  for (let level = 0; level < RECURSION_DEPTH; level++) {
    const limit = level === 0 ? MAX_EXAMINED : 100;
    const lists = await Promise.all(
      parentIds.map((parentId) =>
        rooms.views.scan(children, { prefix: [stream.roomId, parentId], limit, reverse: true }),
      ),
    );
    const fresh = lists.flat().flatMap(({ value }) => (found.has(value.eventId) ? [] : value));
    for (const child of fresh) found.set(child.eventId, child);
    // Nothing may relate to a reaction or an edit, so they cost no look-up.
    const parents = fresh.filter(({ relType }) => relType !== 'm.annotation' && relType !== 'm.replace');
    parentIds = parents.slice(0, MAX_PARENTS_PER_LEVEL).map((child) => child.eventId);
  }
  const ordered = [...found.values()].filter(fits).sort(inGraphOrder);
  return dir === 'b' ? ordered.reverse() : ordered;
}

/** The answer to `/relations`. */
export async function readRelations(viewer: Viewer, request: RelationsRequest): Promise<JsonObject> {
  const { roomId, eventId, relType, eventType, recurse, limit } = request;
  if (!(await visibleEvent(viewer, roomId, eventId))) throw notFound('There is no such event, or you may not see it');
  const history = await History.open(viewer.rooms, roomId, request);
  const fits = (child: Child): boolean =>
    (relType ?? child.relType) === child.relType && (eventType ?? child.type) === child.type;
  const { found, cutAt } = recurse
    ? { found: await descendants(history, eventId, (child) => fits(child) && history.spans(child)), cutAt: undefined }
    : await directChildren(history, request, fits);

  let events: StoredEvent[] = [];
  for (let start = 0; start < found.length && events.length <= limit; start += limit + 1) {
    const run = await viewer.rooms.eventsAt(found.slice(start, start + limit + 1).map(({ position }) => position));
    events = events.concat(await viewer.visible(run.filter((event) => history.holds(placeOf(event), event.verdict))));
  }
  const next = events.length > limit ? placeOf(events[limit - 1] as StoredEvent) : cutAt;
  return {
    chunk: await viewer.present(events.slice(0, limit)),
    next_batch: next && history.tokenPast(next),
    recursion_depth: recurse ? RECURSION_DEPTH : undefined,
  };
}

/** The answer to `/threads`: the roots, by their latest reply. */
export async function readThreads(
  viewer: Viewer,
  { roomId, from, limit, onlyOwn }: { roomId: string; from: Token | undefined; limit: number; onlyOwn: boolean },
): Promise<JsonObject> {
  const { rooms } = viewer;
  await accessTo(viewer, roomId);
  const { upper } = (await History.open(rooms, roomId, { dir: 'b', from })).bounds;
  const range = { prefix: [roomId], through: [roomId, upper.depth, upper.position], reverse: true, limit: limit + 1 };
  const cells = await rooms.views.scan(threads, range);
  const found = await rooms.events(cells.slice(0, limit).map(({ value }) => value));
  let roots = found.filter((root) => root.roomId === roomId && !relationOf(root.pdu.content));
  if (onlyOwn) {
    const took = await Promise.all(roots.map((root) => hasParticipated(viewer, root)));
    roots = roots.filter((_, index) => took[index]);
  }
  const next = cells[limit]?.key;
  return {
    chunk: await viewer.present(await viewer.visible(roots)),
    next_batch: next && timelineToken(next[1], next[2]),
  };
}
