import { isRestrictedRule } from '../../matrix/auth/membership.js';
import { isRoomAlias, isRoomId } from '../../matrix/identifiers.js';
import { asArray, asString, isObject, type Json, type JsonObject } from '../../matrix/json.js';
import { isWorldReadable } from '../../projections/read/access.js';
import { allowedRoomIds } from '../../projections/read/restricted-join.js';
import type { Room } from '../../projections/read/room.js';
import { memberships } from '../../projections/views/memberships.js';
import { memberCounts, roomServers } from '../../projections/views/room-joined.js';
import type { Reader } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { isResident } from './servers.js';

const MAX_ALLOWED_ROOMS = 200;
const OPEN_RULES = ['public', 'knock', 'knock_restricted'];

/** What the directory, spaces and previews say of a room. */
export interface Summary extends JsonObject {
  room_id: string;
  num_joined_members: number;
  world_readable: boolean;
  guest_can_join: boolean;
  join_rule: string;
  name: string | undefined;
  topic: string | undefined;
  canonical_alias: string | undefined;
  room_type: string | undefined;
  allowed_room_ids: string[] | undefined;
}

const text = (value: Json | undefined): string | undefined => asString(value) || undefined;

export async function summarise(room: Room): Promise<Summary> {
  const types = ['create', 'name', 'topic', 'avatar', 'canonical_alias', 'join_rules', 'guest_access', 'encryption'];
  const [create, name, topic, avatar, alias, rules, guests, encryption] = await Promise.all(
    types.map(async (type) => (await room.get(`m.room.${type}`))?.pdu.content),
  );
  return {
    room_id: room.roomId,
    num_joined_members: (await room.rooms.views.get(memberCounts, [room.roomId]))?.joined ?? 0,
    world_readable: await isWorldReadable(room),
    guest_can_join: guests?.guest_access === 'can_join',
    join_rule: text(rules?.join_rule) ?? 'invite',
    name: text(name?.name),
    topic: text(topic?.topic),
    avatar_url: text(avatar?.url),
    canonical_alias: isRoomAlias(alias?.alias) ? alias.alias : undefined,
    room_type: text(create?.type),
    room_version: room.version.id,
    encryption: text(encryption?.algorithm),
    allowed_room_ids: rules && isRestrictedRule(rules.join_rule, room.version) ? allowedRoomIds(rules) : undefined,
  };
}

/** Another server's summary, with only the members that have the right form. */
export function parseSummary(json: Json | undefined): Summary | undefined {
  if (!isObject(json) || !isRoomId(json.room_id)) return undefined;
  const allowed = asArray(json.allowed_room_ids).filter(isRoomId);
  return {
    room_id: json.room_id,
    num_joined_members: Number.isSafeInteger(json.num_joined_members) ? (json.num_joined_members as number) : 0,
    world_readable: json.world_readable === true,
    guest_can_join: json.guest_can_join === true,
    join_rule: text(json.join_rule) ?? 'public',
    name: text(json.name),
    topic: text(json.topic),
    avatar_url: text(json.avatar_url),
    canonical_alias: text(json.canonical_alias),
    room_type: text(json.room_type),
    room_version: text(json.room_version),
    encryption: text(json.encryption),
    allowed_room_ids: allowed.length > 0 ? allowed : undefined,
  };
}

const isOpen = ({ world_readable, join_rule }: Summary): boolean => world_readable || OPEN_RULES.includes(join_rule);
const gateways = ({ allowed_room_ids = [] }: Summary): string[] => allowed_room_ids.slice(0, MAX_ALLOWED_ROOMS);

/** Whether a local user, or with no `userId` anyone, is in the room or could enter it or peek into it. */
export async function userMayPreview(
  server: Homeserver,
  summary: Summary,
  userId: string | undefined,
): Promise<boolean> {
  if (userId === undefined) return isOpen(summary);
  const keys = [summary.room_id, ...gateways(summary)].map((roomId) => [userId, roomId] as const);
  const [told, ...others] = (await server.views.getMany(memberships, keys)).map((cell) => cell?.membership);
  // Any server can send an invite from outside. Where this one is in the room, the room's own state decides.
  const room = (await isResident(server, summary.room_id)) ? await server.rooms.open(summary.room_id) : undefined;
  const own = room ? await room.membership(userId) : told;
  if (own === 'ban') return summary.world_readable;
  return isOpen(summary) || own === 'join' || own === 'invite' || others.includes('join');
}

export async function serverMayPreview(views: Reader, summary: Summary, origin: string): Promise<boolean> {
  if (isOpen(summary)) return true;
  const keys = [summary.room_id, ...gateways(summary)].map((roomId) => [roomId, origin] as const);
  return (await views.getMany(roomServers, keys)).some((members) => members !== undefined);
}
