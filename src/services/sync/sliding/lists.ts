import { asArray, asObject, asString, type JsonObject, setOwn } from '../../../matrix/json.js';
import { accountData } from '../../../projections/views/account-data.js';
import type { Feed, RoomTraits } from '../live/feed.js';
import { isUnwanted, strippedStateOf } from '../streams/stripped-state.js';
import type { ListedRoom, SlidingContext } from './context.js';
import type { ListFilters, RoomRequest, SlidingRequest } from './request.js';
import { RoomConfig } from './room-config.js';

export interface WindowRoom {
  readonly room: ListedRoom;
  readonly config: RoomConfig;
  readonly lists: readonly string[];
  readonly subscribed: boolean;
}

export const listedRoomsOf = (feed: Feed): ListedRoom[] =>
  feed.byActivity().map((source) => {
    const { roomId, own, changedAt, channel } = source;
    return { roomId, own, changedAt, traitsAt: Math.max(own.position, channel?.encryptionAt ?? 0), source };
  });

async function readTraits({ server }: SlidingContext, listed: ListedRoom): Promise<RoomTraits> {
  const { roomId, own, traitsAt: at } = listed;
  const isOutside = own.membership === 'invite' || own.membership === 'knock' || own.outOfBand;
  const stripped = isOutside ? await strippedStateOf(server, listed) : undefined;
  const present = stripped ? undefined : await server.rooms.open(roomId);
  const room = own.membership === 'join' ? present : await present?.atPosition(own.position);
  const contentOf = async (type: string): Promise<JsonObject | undefined> =>
    stripped ? asObject(stripped.find((event) => event.type === type)?.content) : (await room?.get(type))?.pdu.content;
  const [create, encryption, member] = await Promise.all([
    contentOf('m.room.create'),
    contentOf('m.room.encryption'),
    own.membership === 'join' ? undefined : server.rooms.event(own.eventId),
  ]);
  return {
    at,
    type: asString(create?.type) ?? null,
    encrypted: encryption?.algorithm !== undefined,
    sender: member?.pdu.sender,
  };
}

/** Only the first request after a change reads anything. */
async function loadTraits(context: SlidingContext, rooms: readonly ListedRoom[]): Promise<void> {
  const stale = rooms.filter(({ source, traitsAt }) => (source.traits?.at ?? -1) < traitsAt);
  await Promise.all(
    stale.map(async (room) => {
      room.source.traits = await readTraits(context, room);
    }),
  );
}

/** A room that the user has left stays until the connection has been told. A kick or ban stays until forgotten. */
function isListed({ userId, since, connection }: SlidingContext, { roomId, own, source }: ListedRoom): boolean {
  if (own.membership !== 'leave' && own.membership !== 'ban') return true;
  const sender = source.traits?.sender ?? userId;

  if (since && own.position > since.position) return true;
  const isUntold = (connection.rooms.get(roomId)?.data?.at.position ?? own.position) < own.position;
  return isUntold || (!own.forgotten && sender !== userId);
}

async function childrenOf(
  { server, userId }: SlidingContext,
  spaceIds: readonly string[],
): Promise<Set<string | undefined>> {
  const children = new Set<string | undefined>();
  for (const spaceId of spaceIds) {
    const space = await server.rooms.open(spaceId);
    if ((await space?.membership(userId)) !== 'join') continue;
    for (const { pdu } of (await space?.state('m.space.child')) ?? []) {
      if (asArray(pdu.content.via).length > 0) children.add(pdu.state_key);
    }
  }
  return children;
}

async function filtered(
  context: SlidingContext,
  all: readonly ListedRoom[],
  filters: ListFilters,
): Promise<ListedRoom[]> {
  const { is_dm, is_invite, is_encrypted, room_types, not_room_types, spaces, tags, not_tags } = filters;
  const fits = (wanted: boolean | null | undefined, actual: boolean): boolean => (wanted ?? actual) === actual;
  if (typeof is_encrypted === 'boolean' || room_types?.length || not_room_types?.length) await loadTraits(context, all);
  const children = spaces?.length ? await childrenOf(context, spaces) : undefined;
  const rooms = all.filter(({ roomId, own, source: { traits } }) => {
    const type = traits?.type ?? null;
    return (
      (typeof is_dm !== 'boolean' || is_dm === context.directRooms.has(roomId)) &&
      fits(is_invite, own.membership === 'invite') &&
      fits(is_encrypted, traits?.encrypted ?? false) &&
      (!room_types?.length || room_types.includes(type)) &&
      !not_room_types?.includes(type) &&
      (children?.has(roomId) ?? true)
    );
  });
  if (!tags?.length && !not_tags?.length) return rooms;
  const held = await context.server.views.getMany(
    accountData,
    rooms.map(({ roomId }) => [context.userId, roomId, 'm.tag'] as const),
  );
  return rooms.filter((_, index) => {
    const own = Object.keys(asObject(held[index]?.content.tags) ?? {});
    return (!tags?.length || own.some((tag) => tags.includes(tag))) && !own.some((tag) => not_tags?.includes(tag));
  });
}

/** The size of each list, and the rooms that the lists' ranges and the subscriptions take in. */
export async function windowOf(
  context: SlidingContext,
  request: SlidingRequest,
  all: readonly ListedRoom[],
): Promise<{ lists: JsonObject; window: WindowRoom[] }> {
  const outside = all.filter(({ own }) => own.membership !== 'join');
  await loadTraits(context, outside);
  const rulings = await Promise.all(outside.map((room) => isUnwanted(context.server, context.userId, room)));
  const unwanted = new Set(outside.filter((_, index) => rulings[index]));
  const listed = all.filter((room) => !unwanted.has(room) && isListed(context, room));
  const requests = new Map<string, RoomRequest>(Object.entries(request.lists ?? {}));
  const chosen = new Map<ListedRoom, string[]>();
  const lists: Record<string, JsonObject> = {};
  for (const [name, { ranges, filters }] of Object.entries(request.lists ?? {})) {
    const rooms = filters ? await filtered(context, listed, filters) : listed;
    setOwn(lists, name, { count: rooms.length });
    for (const room of new Set(ranges?.flatMap(([first, last]) => rooms.slice(first, last + 1)))) {
      chosen.set(room, [...(chosen.get(room) ?? []), name]);
    }
  }
  const subscriptions = new Map(Object.entries(request.room_subscriptions ?? {}));
  for (const room of subscriptions.size > 0 ? all : []) {
    const isOpen =
      subscriptions.has(room.roomId) && (isListed(context, room) || (room.own.leftAt > 0 && !room.own.forgotten));
    if (isOpen && !unwanted.has(room) && !chosen.has(room)) chosen.set(room, []);
  }

  const configs = new Map<string, RoomConfig>();
  const window = Array.from(chosen, ([room, names]) => {
    const subscription = subscriptions.get(room.roomId);
    const key = JSON.stringify([names, subscription]);
    const config =
      configs.get(key) ??
      new RoomConfig([...names.map((name) => requests.get(name) ?? {}), subscription ?? {}], context.userId);
    configs.set(key, config);
    return { room, config, lists: names, subscribed: subscription !== undefined };
  });
  return { lists, window };
}
