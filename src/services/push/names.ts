import { asArray, asObject, asString, isObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { heroesOf } from '../../projections/read/heroes.js';
import type { Room } from '../../projections/read/room.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { memberships } from '../../projections/views/memberships.js';
import type { Homeserver } from '../context/homeserver.js';

type ContentOf = (type: string, stateKey?: string) => Promise<JsonObject | undefined>;

/** Of a room that this server is not in, it knows only what came with the invite. */
async function invitePreview(server: Homeserver, userId: string, event: StoredEvent): Promise<ContentOf | undefined> {
  if (event.pdu.state_key !== userId) return undefined;
  const own = await server.views.get(memberships, [userId, event.roomId]);
  if (!own?.outOfBand) return undefined;
  const state = asArray(parseJson(own.strippedStateJson ?? '[]')).filter(isObject);
  return async (type, stateKey = '') =>
    asObject(state.find((entry) => entry.type === type && entry.state_key === stateKey)?.content);
}

/** A chat of two has no name, since the sender's says it all. */
async function nameByMembers(room: Room, userId: string): Promise<string | undefined> {
  const heroes = (await heroesOf(room, userId)).filter(({ pdu }) =>
    ['join', 'invite'].includes(asString(pdu.content.membership) ?? ''),
  );
  const [first, second] = heroes.map(({ pdu }) => asString(pdu.content.displayname) || pdu.state_key);
  if (second === undefined) return undefined;
  return `${first} and ${heroes.length === 2 ? second : 'others'}`;
}

/** What a gateway shows of an event's room and sender. */
export async function namesFor(server: Homeserver, userId: string, event: StoredEvent): Promise<JsonObject> {
  const { sender, state_key } = event.pdu;
  const preview = await invitePreview(server, userId, event);
  const room = preview ? undefined : await server.rooms.atEvent(event, 'after');
  const contentOf: ContentOf = preview ?? (async (type, stateKey) => (await room?.get(type, stateKey))?.pdu.content);
  const [named, aliased, member] = await Promise.all([
    contentOf('m.room.name'),
    contentOf('m.room.canonical_alias'),
    contentOf('m.room.member', sender),
  ]);
  const alias = asString(aliased?.alias) || undefined;
  const isOwnInvite = state_key === userId;
  return {
    sender_display_name: asString(member?.displayname) || sender,
    room_name: asString(named?.name) || alias || (room && !isOwnInvite ? await nameByMembers(room, userId) : undefined),
    room_alias: alias,
  };
}
