import { setListing } from '../../ingest/deciders/directory.js';
import { forbidden, invalidParam, notFound } from '../../matrix/errors.js';
import { asArray, asString, type JsonObject } from '../../matrix/json.js';
import { listings, OWN_NETWORK } from '../../projections/views/directory.js';
import { memberCounts, roomServers } from '../../projections/views/room-joined.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from '../peers/client.js';
import { type Actor, managesNames } from './aliases.js';
import { parseSummary, type Summary, summarise } from './summary.js';

const MAX_LISTED_ROOMS = 20_000;
const MAX_PAGE_ROOMS = 500;
const SUMMARIES_AT_ONCE = 50;

/** The body of `POST /publicRooms`, in both APIs. */
export interface DirectoryQuery {
  readonly limit?: number | undefined;
  readonly since?: string | undefined;
  readonly filter?:
    | { readonly generic_search_term?: string | null; readonly room_types?: readonly (string | null)[] | null }
    | undefined;
  readonly include_all_networks?: boolean | undefined;
  readonly third_party_instance_id?: string | undefined;
}

export const mayPublish = ({ settings }: Homeserver, { admin }: Actor): boolean =>
  admin === true || settings.rooms.publishing === 'moderators';

export async function setPublished(server: Homeserver, roomId: string, listed: boolean, actor: Actor): Promise<void> {
  const room = await server.rooms.open(roomId);
  if (!room) throw notFound('There is no such room');
  if (listed && !mayPublish(server, actor)) throw forbidden('Only administrators publish rooms on this server');
  if (!actor.admin && !(await managesNames(room, actor.userId))) {
    throw forbidden("You do not have the power to change this room's listing");
  }
  await server.submit(setListing, { roomId, listed, network: OWN_NETWORK, userId: actor.userId });
}

/** The listed rooms that this server is in, the largest first. */
async function listedRooms({ views, serverName }: Homeserver, query: DirectoryQuery): Promise<string[]> {
  const prefix = query.include_all_networks ? [] : [query.third_party_instance_id ?? OWN_NETWORK];
  const cells = await views.scan(listings, { prefix, limit: MAX_LISTED_ROOMS });
  const roomIds = [...new Set(cells.map(({ key }) => key[1]))];
  const [counts, local] = await Promise.all([
    views.getMany(
      memberCounts,
      roomIds.map((roomId) => [roomId] as const),
    ),
    views.getMany(
      roomServers,
      roomIds.map((roomId) => [roomId, serverName] as const),
    ),
  ]);
  return roomIds
    .flatMap((roomId, index) => (local[index] ? { roomId, members: counts[index]?.joined ?? 0 } : []))
    .sort((a, b) => b.members - a.members)
    .map(({ roomId }) => roomId);
}

function matcher({ filter }: DirectoryQuery): (summary: Summary) => boolean {
  const term = filter?.generic_search_term?.toLowerCase();
  return ({ name, topic, canonical_alias, room_type }) =>
    (!filter?.room_types || filter.room_types.includes(room_type ?? null)) &&
    (!term || [name, topic, canonical_alias].some((field) => field?.toLowerCase().includes(term)));
}

/** A token is a direction and a place in the list of all rooms, so a page summarises only the rooms that it passes. */
export async function publicRooms(server: Homeserver, query: DirectoryQuery): Promise<JsonObject> {
  if (query.include_all_networks && query.third_party_instance_id) {
    throw invalidParam('Ask either for all networks or for one');
  }
  const [, direction, digits] = /^([np])(\d{1,9})$/.exec(query.since || 'n0') ?? [];
  if (!digits) throw invalidParam('The pagination token is not one that this server gave out');
  const roomIds = await listedRooms(server, query);
  const limit = Math.min(query.limit || MAX_PAGE_ROOMS, MAX_PAGE_ROOMS);
  const offset = Math.min(Number(digits), roomIds.length);
  const isBack = direction === 'p';
  const ahead = isBack ? roomIds.slice(0, offset).reverse() : roomIds.slice(offset);
  const matches = matcher(query);

  let found: Summary[] = [];
  for (let start = 0; start < ahead.length && found.length <= limit; start += SUMMARIES_AT_ONCE) {
    const rooms = await Promise.all(
      ahead.slice(start, start + SUMMARIES_AT_ONCE).map((roomId) => server.rooms.open(roomId)),
    );
    found = found.concat(
      (await Promise.all(rooms.filter((room) => room !== undefined).map(summarise))).filter(matches),
    );
  }
  const further = found[limit] && roomIds.indexOf(found[limit].room_id);
  const chunk = found.slice(0, limit);
  const [previous, next] = isBack
    ? [further === undefined ? undefined : further + 1, offset < roomIds.length ? offset : undefined]
    : [offset > 0 ? offset : undefined, further];
  return {
    chunk: isBack ? chunk.reverse() : chunk,
    prev_batch: previous === undefined ? undefined : `p${previous}`,
    next_batch: next === undefined ? undefined : `n${next}`,
    total_room_count_estimate: roomIds.length,
  };
}

export async function remotePublicRooms(
  server: Homeserver,
  destination: string,
  query: DirectoryQuery,
): Promise<JsonObject> {
  const { limit, since, filter, include_all_networks, third_party_instance_id } = query;
  const paging = { limit, since, include_all_networks, third_party_instance_id };
  const path = '/_matrix/federation/v1/publicRooms';
  const request = filter
    ? ({ method: 'POST', body: { ...paging, filter } } as const)
    : ({ method: 'GET', query: paging } as const);
  const answer = await server.service(FederationClient).request({ destination, path, ...request });
  const estimate = answer.total_room_count_estimate;
  return {
    chunk: asArray(answer.chunk).flatMap((room) => parseSummary(room) ?? []),
    prev_batch: asString(answer.prev_batch),
    next_batch: asString(answer.next_batch),
    total_room_count_estimate: typeof estimate === 'number' ? estimate : undefined,
  };
}
