import { forbidden, notFound } from '../../matrix/errors.js';
import { isPartial, listedServersOf } from '../../projections/read/partial-state.js';
import type { Room } from '../../projections/read/room.js';
import { roomServers } from '../../projections/views/room-joined.js';
import type { Homeserver } from '../context/homeserver.js';
import { assertAllowedByAcl } from './acl.js';

const STILL_PARTIAL = "This server does not have all of the room's state yet";

/** Whether a server has a joined member, as far as this one knows. */
export const isInRoom = async (server: Homeserver, roomId: string, serverName: string): Promise<boolean> =>
  (await server.views.get(roomServers, [roomId, serverName])) !== undefined ||
  (await listedServersOf(server.views, roomId)).includes(serverName);

/** The room, for a server that wants to enter or leave it. */
export async function roomForHandshake(server: Homeserver, roomId: string, origin: string): Promise<Room> {
  const room = await server.rooms.open(roomId);
  if (!room || !(await isInRoom(server, roomId, server.serverName))) throw notFound('This server is not in the room');
  // The caller then tries another server.
  if (await isPartial(server.views, roomId)) throw notFound(STILL_PARTIAL);
  await assertAllowedByAcl(server, roomId, origin);
  return room;
}

/** The room, for a server that wants to read it. */
export async function roomForMember(server: Homeserver, roomId: string, origin: string): Promise<Room> {
  const room = await server.rooms.open(roomId);
  if (!room || !(await isInRoom(server, roomId, origin))) throw forbidden(`${origin} is not in the room`);
  await assertAllowedByAcl(server, roomId, origin);
  return room;
}

/** The room, for a server that wants a state of it, which it would keep for good. */
export async function wholeRoomForMember(server: Homeserver, roomId: string, origin: string): Promise<Room> {
  const room = await roomForMember(server, roomId, origin);
  if (await isPartial(server.views, roomId)) throw forbidden(STILL_PARTIAL);
  return room;
}
