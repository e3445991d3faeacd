import { forbidden, invalidParam, notFound } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { asArray, type JsonObject } from '../../matrix/json.js';
import { memberships } from '../../projections/views/memberships.js';
import { TIMED_OUT, within } from '../../support/within.js';
import type { Homeserver } from '../context/homeserver.js';
import { locateRoom } from './aliases.js';
import { localNode, RemoteSpaceNodes, remoteNode, type SpaceNode, toHierarchyRoom } from './space-nodes.js';
import { type Summary, userMayPreview } from './summary.js';

const MAX_VISITED_ROOMS = 5000;
/** A page that has waited this long for other servers ends early. */
const PATIENCE_MS = 300;
const ROOMS_AHEAD = 50;
const PAGE_TIME_MS = 15_000;

export interface HierarchyRequest {
  readonly roomId: string;
  readonly userId: string;
  readonly suggestedOnly: boolean;
  readonly maxDepth: number;
  readonly limit: number;
  readonly from: string | undefined;
}

interface Visit {
  readonly roomId: string;
  readonly via: readonly unknown[];
  readonly depth: number;
  /** What the parent's server said of the room. */
  readonly described?: Summary | null | undefined;
}

async function findNode(
  server: Homeserver,
  visit: Visit,
  suggestedOnly: boolean,
  isRevisit: boolean,
): Promise<SpaceNode | undefined> {
  const { roomId, via, described } = visit;
  const local = await localNode(server, roomId, suggestedOnly);
  if (local || described === null) return local;
  if (described && described.room_type !== 'm.space') return { summary: described, links: [] };
  const cache = server.service(RemoteSpaceNodes);
  const key = JSON.stringify([roomId, suggestedOnly, via.slice(0, 3)]);
  const known = isRevisit ? cache.get(key) : undefined;
  if (known) return known.node;
  const node = await remoteNode(server, roomId, via, suggestedOnly);
  cache.set(key, { node });
  return node;
}

/**
 * A page of a space's rooms, depth first. A token counts the rooms visited so far, and the next page walks past them
 * again, so that it needs no session and any node can serve it.
 */
export async function readHierarchy(server: Homeserver, request: HierarchyRequest): Promise<JsonObject> {
  const { roomId, userId, suggestedOnly, maxDepth, limit, from } = request;
  const terms = `_${maxDepth}_${Number(suggestedOnly)}`;
  const skipped = from === undefined ? 0 : Number.parseInt(from, 10);
  if (from !== undefined && !(skipped > 0 && from === skipped + terms)) {
    throw invalidParam('The pagination token is unknown, or was given for another "max_depth" or "suggested_only"');
  }
  const deadlineMs = performance.now() + PAGE_TIME_MS;
  const own = await server.views.get(memberships, [userId, roomId]);
  const inviter = own?.membership === 'invite' ? (await server.rooms.event(own.eventId))?.pdu.sender : undefined;
  const pending: Visit[] = [{ roomId, via: [serverOf(inviter ?? ''), serverOf(roomId)], depth: 0 }];
  const seen = new Set<string>();
  const rooms: JsonObject[] = [];
  const begun = new Map<Visit, Promise<SpaceNode | undefined>>();
  // The next rooms are looked for meanwhile, so that the waits for dead servers overlap.
  const lookAhead = (): void => {
    for (const next of pending.slice(-ROOMS_AHEAD).filter((one) => !begun.has(one) && !seen.has(one.roomId))) {
      const finding = findNode(server, next, suggestedOnly, false);
      finding.catch(() => {});
      begun.set(next, finding);
    }
  };
  for (let visit = pending.pop(); visit && seen.size < MAX_VISITED_ROOMS; visit = pending.pop()) {
    if (seen.has(visit.roomId)) continue;
    const isLate = seen.size > skipped && performance.now() > deadlineMs;
    if (rooms.length === limit || isLate) return { rooms, next_batch: seen.size + terms };
    const isRevisit = seen.add(visit.roomId).size <= skipped;
    const finding = begun.get(visit) ?? findNode(server, visit, suggestedOnly, isRevisit);
    if ((await within(PATIENCE_MS, finding)) === TIMED_OUT) lookAhead();
    const node = await finding;
    if (!node || !(await userMayPreview(server, node.summary, userId))) {
      if (visit.depth === 0) throw forbidden('There is no such room, or you may not see it');
      continue;
    }
    if (!isRevisit) rooms.push(toHierarchyRoom(node));
    if (visit.depth >= maxDepth) continue;
    for (const { state_key: childId, content } of node.links.slice(0, MAX_VISITED_ROOMS).reverse()) {
      pending.push({
        roomId: childId,
        via: asArray(content.via),
        depth: visit.depth + 1,
        described: node.children?.get(childId),
      });
    }
  }
  return { rooms };
}

/** The answer to `/room_summary`. Only for a user does the server ask others. */
export async function previewRoom(
  server: Homeserver,
  idOrAlias: string,
  via: readonly string[],
  userId: string | undefined,
): Promise<JsonObject> {
  const hidden = (): Error => notFound('There is no such room, or you may not see it');
  if (userId === undefined && idOrAlias.startsWith('#') && !server.isLocal(idOrAlias)) throw hidden();
  const { roomId, servers } = await locateRoom(server, idOrAlias, via);
  let node = await localNode(server, roomId, true);
  if (!node && userId !== undefined) node = await remoteNode(server, roomId, [...servers, serverOf(roomId)], false);
  if (!node || !(await userMayPreview(server, node.summary, userId))) throw hidden();
  if (userId === undefined) return node.summary;
  return {
    ...node.summary,
    membership: (await server.views.get(memberships, [userId, roomId]))?.membership ?? 'leave',
  };
}
