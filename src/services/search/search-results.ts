import { EventFilter } from '../../matrix/filter.js';
import { type JsonObject, setOwn } from '../../matrix/json.js';
import { accessTo } from '../../projections/read/access.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import type { Homeserver } from '../context/homeserver.js';
import { readSurroundings } from '../rooms/messages.js';
import type { Hit } from './search-events.js';

const DEFAULT_CONTEXT = 5;
const MAX_CONTEXT = 50;

export interface ContextRequest {
  readonly before_limit?: number;
  readonly after_limit?: number;
  readonly include_profile?: boolean;
}

async function profilesOf({ rooms }: Viewer, event: StoredEvent, around: readonly StoredEvent[]): Promise<JsonObject> {
  const room = await rooms.atEvent(event, 'after');
  const profiles: JsonObject = {};
  for (const sender of new Set(around.map(({ pdu }) => pdu.sender))) {
    const content = (await room?.get('m.room.member', sender))?.pdu.content;
    if (content)
      profiles[sender] = { displayname: content.displayname ?? null, avatar_url: content.avatar_url ?? null };
  }
  return profiles;
}

async function contextOf(
  server: Homeserver,
  viewer: Viewer,
  event: StoredEvent,
  wanted: ContextRequest,
): Promise<JsonObject> {
  const bounded = (limit = DEFAULT_CONTEXT): number => Math.min(limit, MAX_CONTEXT);
  const limits = { before: bounded(wanted.before_limit), after: bounded(wanted.after_limit) };
  const { before, after, start, end } = await readSurroundings(server, viewer, event, limits, new EventFilter());
  return {
    start,
    end,
    events_before: await viewer.present(before),
    events_after: await viewer.present(after),
    profile_info: wanted.include_profile ? await profilesOf(viewer, event, [...before, event, ...after]) : undefined,
  };
}

export async function presentHits(
  server: Homeserver,
  viewer: Viewer,
  hits: readonly Hit[],
  context?: ContextRequest,
): Promise<JsonObject[]> {
  const results: JsonObject[] = [];
  for (const { event, rank } of hits) {
    const [result] = await viewer.present([event]);
    results.push({ rank, result, context: context ? await contextOf(server, viewer, event, context) : {} });
  }
  return results;
}

/** The state of each room with a hit, as far as the user may know it. */
export async function stateOfHits(viewer: Viewer, hits: readonly Hit[]): Promise<JsonObject> {
  const states: JsonObject = {};
  for (const roomId of new Set(hits.map(({ event }) => event.roomId))) {
    const { room } = await accessTo(viewer, roomId);
    setOwn(states, roomId, await viewer.present(await room.state(), { asState: true }));
  }
  return states;
}

export function groupHits(hits: readonly Hit[], key: 'room_id' | 'sender'): JsonObject {
  const groups = new Map<string, string[]>();
  for (const { event } of hits) {
    const name = key === 'sender' ? event.pdu.sender : event.roomId;
    groups.set(name, [...(groups.get(name) ?? []), event.eventId]);
  }
  return Object.fromEntries([...groups].map(([name, results], order) => [name, { order, results }]));
}
