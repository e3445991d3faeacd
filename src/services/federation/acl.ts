import { forbidden } from '../../matrix/errors.js';
import { aclAllows } from '../../matrix/server-acl.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { roomState } from '../../projections/views/room-state.js';
import type { Homeserver } from '../context/homeserver.js';

const MAX_REMEMBERED_ORIGINS = 2000;

// A large room's list has thousands of patterns, and is asked about for every PDU and EDU.
const rulings = new WeakMap<StoredEvent, Map<string, boolean>>();

/** Whether the room's present server ACL, if it has one, lets this server take part. */
export async function isAllowedByAcl(server: Homeserver, roomId: string, origin: string): Promise<boolean> {
  const eventId = await server.views.get(roomState, [roomId, 'm.room.server_acl', '']);
  const acl = eventId === undefined ? undefined : await server.rooms.event(eventId);
  if (!acl) return true;
  const known = rulings.get(acl) ?? new Map<string, boolean>();
  const allowed = known.get(origin) ?? aclAllows(acl.pdu.content, origin);
  if (known.size < MAX_REMEMBERED_ORIGINS) rulings.set(acl, known.set(origin, allowed));
  return allowed;
}

export async function assertAllowedByAcl(server: Homeserver, roomId: string, origin: string): Promise<void> {
  if (!(await isAllowedByAcl(server, roomId, origin))) throw forbidden('This server is banned from the room');
}
