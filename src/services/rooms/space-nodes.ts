import { LRUCache } from 'lru-cache';
import { compareCodePoints } from '../../matrix/canonical-json.js';
import { MatrixError, notFound } from '../../matrix/errors.js';
import { isRoomId } from '../../matrix/identifiers.js';
import { asArray, asObject, isObject, type Json, type JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../context/homeserver.js';
import { isAllowedByAcl } from '../federation/acl.js';
import { FederationClient } from '../peers/client.js';
import { firstLiving } from '../peers/first-living.js';
import { isResident, otherServers } from './servers.js';
import { parseSummary, type Summary, serverMayPreview, summarise } from './summary.js';

const REMOTE_TIMEOUT_MS = 10_000;
const MAX_ANSWER_BYTES = 2 * 1024 * 1024;
const MAX_FEDERATED_CHILDREN = 100;

/** A valid `m.space.child` event, stripped. */
export interface SpaceLink extends JsonObject {
  state_key: string;
  content: JsonObject;
  origin_server_ts: number;
}

export interface SpaceNode {
  readonly summary: Summary;
  /** In the specification's order. */
  readonly links: SpaceLink[];
  /** What the server that described this room said of its children. Null for one that is closed to this server. */
  readonly children?: ReadonlyMap<string, Summary | null>;
}

const orderOf = ({ content: { order } }: SpaceLink): string | undefined =>
  typeof order === 'string' && /^[\x20-\x7e]{1,50}$/.test(order) ? order : undefined;

function inSpaceOrder(a: SpaceLink, b: SpaceLink): number {
  const [first, second] = [orderOf(a), orderOf(b)];
  if (first !== second) return first === undefined ? 1 : second === undefined ? -1 : compareCodePoints(first, second);
  return a.origin_server_ts - b.origin_server_ts || compareCodePoints(a.state_key, b.state_key);
}

function linksAmong(summary: Summary, events: readonly Json[], suggestedOnly: boolean): SpaceLink[] {
  if (summary.room_type !== 'm.space') return [];
  const links = events.filter(isObject).flatMap(({ type, state_key, sender, content, origin_server_ts: sentMs }) => {
    if (type !== 'm.space.child' || !isRoomId(state_key) || !isObject(content)) return [];
    if (asArray(content.via).length === 0 || (suggestedOnly && content.suggested !== true)) return [];
    return { type, state_key, sender, content, origin_server_ts: typeof sentMs === 'number' ? sentMs : 0 };
  });
  return links.sort(inSpaceOrder);
}

/** Undefined if this server is not in the room, and so may not know its present state. */
export async function localNode(
  server: Homeserver,
  roomId: string,
  suggestedOnly: boolean,
): Promise<SpaceNode | undefined> {
  const room = (await isResident(server, roomId)) ? await server.rooms.open(roomId) : undefined;
  if (!room) return undefined;
  const summary = await summarise(room);
  const events = summary.room_type === 'm.space' ? await room.state('m.space.child') : [];
  return {
    summary,
    links: linksAmong(
      summary,
      events.map(({ pdu }) => pdu),
      suggestedOnly,
    ),
  };
}

/** Other servers' latest answers, for the later pages of a walk. */
export class RemoteSpaceNodes extends LRUCache<string, { node: SpaceNode | undefined }> {
  constructor() {
    super({
      maxSize: 10_000,
      sizeCalculation: ({ node }) => 1 + (node?.links.length ?? 0) + (node?.children?.size ?? 0),
      ttl: 5 * 60_000,
    });
  }
}

export async function remoteNode(
  server: Homeserver,
  roomId: string,
  via: readonly unknown[],
  suggestedOnly: boolean,
): Promise<SpaceNode | undefined> {
  const path = `/_matrix/federation/v1/hierarchy/${encodeURIComponent(roomId)}`;
  const request = {
    path,
    query: { suggested_only: suggestedOnly },
    timeoutMs: REMOTE_TIMEOUT_MS,
    maxBytes: MAX_ANSWER_BYTES,
  };
  const ask = async (destination: string): Promise<SpaceNode | undefined> => {
    const answer = await server
      .service(FederationClient)
      .request({ ...request, destination, method: 'GET' })
      .catch((error) => {
        if (!(error instanceof MatrixError)) throw error;
      });
    const summary = parseSummary(answer?.room);
    if (!answer || summary?.room_id !== roomId) return undefined;
    const children = new Map<string, Summary | null>();
    for (const child of asArray(answer.children).map(parseSummary)) if (child) children.set(child.room_id, child);
    for (const closed of asArray(answer.inaccessible_children).filter(isRoomId)) children.set(closed, null);
    return {
      summary,
      children,
      links: linksAmong(summary, asArray(asObject(answer.room)?.children_state), suggestedOnly),
    };
  };
  return firstLiving(server, otherServers(server, via), ask);
}

export const toHierarchyRoom = ({ summary, links }: SpaceNode): JsonObject => ({ ...summary, children_state: links });

/** The answer to another server's `/hierarchy`: a room and its direct children. */
export async function hierarchyForServer(
  server: Homeserver,
  roomId: string,
  origin: string,
  suggestedOnly: boolean,
): Promise<JsonObject> {
  const mayPreview = async ({ summary }: SpaceNode): Promise<boolean> =>
    (await isAllowedByAcl(server, summary.room_id, origin)) && serverMayPreview(server.views, summary, origin);
  const root = await localNode(server, roomId, suggestedOnly);
  if (!root || !(await mayPreview(root))) throw notFound('There is no such room, or you may not see it');
  const children: JsonObject[] = [];
  const inaccessible: string[] = [];
  for (const { state_key: childId } of root.links.slice(0, MAX_FEDERATED_CHILDREN)) {
    const child = await localNode(server, childId, suggestedOnly);
    if (child && (await mayPreview(child))) children.push(toHierarchyRoom(child));
    else if (child) inaccessible.push(childId);
  }
  return { room: toHierarchyRoom(root), children, inaccessible_children: inaccessible };
}
