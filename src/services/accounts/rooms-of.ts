import { serverOf } from '../../matrix/identifiers.js';
import { memberships } from '../../projections/views/memberships.js';
import { remoteJoins } from '../../projections/views/user-directory.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';

/** The rooms in which a local user has one of these memberships. */
export async function roomsOf({ views }: Homeserver, userId: string, wanted: readonly string[]): Promise<string[]> {
  const roomIds: string[] = [];
  for await (const { key, value } of scanAll(views, memberships, { prefix: [userId] })) {
    if (wanted.includes(value.membership)) roomIds.push(key[1]);
  }
  return roomIds;
}

/** The rooms that any user is joined to, as far as this server knows, with the member event in each. */
export async function joinsOf(server: Homeserver, userId: string): Promise<{ roomId: string; eventId: string }[]> {
  const joins: { roomId: string; eventId: string }[] = [];
  if (server.isLocal(userId)) {
    for await (const { key, value } of scanAll(server.views, memberships, { prefix: [userId] })) {
      if (value.membership === 'join') joins.push({ roomId: key[1], eventId: value.eventId });
    }
  } else {
    for await (const { key, value } of scanAll(server.views, remoteJoins, { prefix: [serverOf(userId), userId] }))
      joins.push({ roomId: key[2], eventId: value });
  }
  return joins;
}
