import { setMembership } from '../../ingest/deciders/membership.js';
import { MatrixError } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../context/homeserver.js';
import { joinRemoteRoom } from '../federation/join/membership.js';
import { remoteNode } from './space-nodes.js';

interface GuestJoin {
  readonly userId: string;
  readonly roomId: string;
  readonly via: readonly string[];
  readonly content?: JsonObject | undefined;
}

const closedToGuests = (): MatrixError =>
  new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', 'Guests cannot join this room');

/**
 * Only a guest's own server enforces guest access, and it sees the room's state only once it has joined. So it asks for
 * the room's summary first, and takes the join back if the state then says otherwise.
 */
export async function joinAsGuest(server: Homeserver, request: GuestJoin): Promise<string> {
  const { userId, roomId, via } = request;
  const preview = await remoteNode(server, roomId, [...via, serverOf(roomId)], true);
  if (preview && !preview.summary.guest_can_join) throw closedToGuests();
  const eventId = await joinRemoteRoom(server, { ...request, content: { ...request.content, kind: 'guest' } });
  const access = await (await server.rooms.open(roomId))?.get('m.room.guest_access');
  if (access?.pdu.content.guest_access === 'can_join') return eventId;
  await server.submit(setMembership, { roomId, sender: userId, userId, membership: 'leave' });
  throw closedToGuests();
}
