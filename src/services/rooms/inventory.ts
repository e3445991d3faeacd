import { compareCodePoints } from '../../matrix/canonical-json.js';
import { notFound } from '../../matrix/errors.js';
import { asString, type Json, type JsonObject } from '../../matrix/json.js';
import type { Room } from '../../projections/read/room.js';
import { devices } from '../../projections/views/accounts.js';
import { listings, OWN_NETWORK } from '../../projections/views/directory.js';
import { memberships } from '../../projections/views/memberships.js';
import { shutdowns } from '../../projections/views/moderation.js';
import { roomServers } from '../../projections/views/room-joined.js';
import { roomVersions } from '../../projections/views/room-state.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { summarise } from './summary.js';

/** Orders of these put the greatest first. */
const COUNTS = ['joined_members', 'joined_local_members', 'version', 'state_events'];
const TEXTS = [
  'name',
  'canonical_alias',
  'creator',
  'encryption',
  'federatable',
  'public',
  'join_rules',
  'guest_access',
  'history_visibility',
];
export const ROOM_ORDERS = [...COUNTS, ...TEXTS, 'alphabetical', 'size'];

export interface RoomQuery {
  readonly from: number;
  readonly limit: number;
  readonly orderBy?: string | undefined;
  readonly reverse?: boolean | undefined;
  /** A part of the name or the canonical alias, or the whole room ID. */
  readonly term?: string | undefined;
  readonly published?: boolean | undefined;
  readonly empty?: boolean | undefined;
}

export async function knownRoom({ rooms }: Homeserver, roomId: string): Promise<Room> {
  const room = await rooms.open(roomId);
  if (!room) throw notFound('There is no such room');
  return room;
}

/** A room as Synapse's admin API lists it, less `state_events`, which costs as much as the room is large. */
async function entryOf({ views, serverName }: Homeserver, room: Room): Promise<JsonObject> {
  const { roomId } = room;
  const setting = async (type: string): Promise<string | null> =>
    asString((await room.get(`m.room.${type}`))?.pdu.content[type]) ?? null;
  const [summary, create] = await Promise.all([summarise(room), room.get('m.room.create')]);
  return {
    room_id: roomId,
    name: summary.name ?? null,
    canonical_alias: summary.canonical_alias ?? null,
    joined_members: summary.num_joined_members,
    joined_local_members: (await views.get(roomServers, [roomId, serverName])) ?? 0,
    version: room.version.id,
    creator: create?.pdu.sender ?? null,
    encryption: summary.encryption ?? null,
    federatable: create?.pdu.content['m.federate'] !== false,
    public: (await views.get(listings, [OWN_NETWORK, roomId])) ?? false,
    join_rules: summary.join_rule,
    guest_access: await setting('guest_access'),
    history_visibility: await setting('history_visibility'),
    room_type: summary.room_type ?? null,
  };
}

function fits(entry: JsonObject, { term, published, empty }: RoomQuery): boolean {
  const names = [entry.name, entry.canonical_alias].map((name) => asString(name)?.toLowerCase());
  return (
    (!term || entry.room_id === term || names.some((name) => name?.includes(term.toLowerCase()))) &&
    (published ?? entry.public) === entry.public &&
    (empty === undefined || empty === (entry.joined_members === 0))
  );
}

export async function listRooms(server: Homeserver, query: RoomQuery): Promise<{ page: JsonObject[]; total: number }> {
  const { from, limit, orderBy = 'name' } = query;
  const field = orderBy === 'alphabetical' ? 'name' : orderBy === 'size' ? 'joined_members' : orderBy;
  const found: { room: Room; value: Json }[] = [];
  for await (const {
    key: [roomId],
  } of scanAll(server.views, roomVersions)) {
    const room = await knownRoom(server, roomId);
    const entry = await entryOf(server, room);
    const isDeleted = entry.joined_local_members === 0 && (await server.views.get(shutdowns, [roomId]))?.hidden;
    if (isDeleted || !fits(entry, query)) continue;
    found.push({ room, value: field === 'state_events' ? (await room.stateIds()).length : (entry[field] ?? '') });
  }
  found.sort(({ value: a }, { value: b }) =>
    COUNTS.includes(field) ? Number(b) - Number(a) : compareCodePoints(String(a), String(b)),
  );
  if (query.reverse) found.reverse();
  const page: JsonObject[] = [];
  for (const { room } of found.slice(from, from + limit)) {
    page.push({ ...(await entryOf(server, room)), state_events: (await room.stateIds()).length });
  }
  return { page, total: found.length };
}

/** The local users who have a member event in the room, whatever it says. */
export async function localUsersOf(server: Homeserver, room: Room): Promise<string[]> {
  return (await room.state('m.room.member'))
    .map(({ pdu }) => pdu.state_key ?? '')
    .filter((userId) => server.isLocal(userId));
}

export async function roomDetails(server: Homeserver, roomId: string): Promise<JsonObject> {
  const { views } = server;
  const room = await knownRoom(server, roomId);
  const { topic = null, avatar_url: avatar = null } = await summarise(room);
  let [localDevices, forgotten] = [0, true];
  for (const userId of await localUsersOf(server, room)) {
    const own = await views.get(memberships, [userId, roomId]);
    forgotten &&= own?.forgotten === true;
    if (own?.membership === 'join') localDevices += (await views.scan(devices, { prefix: [userId] })).length;
  }
  const tombstone = await room.get('m.room.tombstone');
  return {
    ...(await entryOf(server, room)),
    state_events: (await room.stateIds()).length,
    topic,
    avatar,
    joined_local_devices: localDevices,
    forgotten,
    tombstoned: tombstone !== undefined,
    replacement_room: asString(tombstone?.pdu.content.replacement_room) ?? null,
  };
}
