import { forbidden } from '../../matrix/errors.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { membershipOf } from '../../matrix/pdu.js';
import type { Room } from '../../projections/read/room.js';
import type { Token } from '../../projections/read/tokens.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { memberships } from '../../projections/views/memberships.js';
import { partialJoins } from '../../projections/views/partial-joins.js';
import { type Reader, scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { accessToMembers } from '../context/member-arrival.js';

/** In the order of their IDs. */
export async function joinedRoomIds(views: Reader, userId: string): Promise<string[]> {
  const roomIds: string[] = [];
  for await (const { key, value } of scanAll(views, memberships, { prefix: [userId] })) {
    if (value.membership === 'join') roomIds.push(key[1]);
  }
  return roomIds;
}

export const joinedMembers = async (room: Room): Promise<StoredEvent[]> =>
  (await room.state('m.room.member')).filter((event) => membershipOf(event) === 'join');

/** The member events at a token, which is moved into the user's own stay if it lies outside it. */
export async function membersAt(
  server: Homeserver,
  viewer: Viewer,
  roomId: string,
  at: Token | undefined,
): Promise<StoredEvent[]> {
  const { room, own, through = Number.MAX_SAFE_INTEGER } = await accessToMembers(server, viewer, roomId);
  if (!at || !own?.joinedAt) return room.state('m.room.member');
  const wholeAt = (await server.views.get(partialJoins, [roomId]))?.completedAt ?? 0;
  const position = Math.min(Math.max(at.position, own.joinedAt, wholeAt), own.leftAt || through);
  return (await room.atPosition(position)).state('m.room.member');
}

/** `mayAsk` says whether a joined member entitles the caller to the list. */
export async function joinedProfiles(room: Room | undefined, mayAsk: (member: string) => boolean): Promise<JsonObject> {
  const members = room ? await joinedMembers(room) : [];
  if (!members.some(({ pdu }) => mayAsk(pdu.state_key ?? ''))) throw forbidden('You are not in this room');
  return Object.fromEntries(
    members.map(({ pdu: { state_key, content } }) => [
      state_key,
      { display_name: asString(content.displayname) ?? null, avatar_url: asString(content.avatar_url) ?? null },
    ]),
  );
}
