import type { StoredEvent } from '../stored-event.js';
import type { Membership } from '../views/memberships.js';
import type { Rooms } from './rooms.js';

/**
 * Whether an event comes before a former member's last join in the room's graph. Depth and time are their senders'
 * word, so the state at the event must agree: it may know neither that join nor anything later of the user.
 */
export async function precedesStay(
  rooms: Rooms,
  event: StoredEvent,
  userId: string,
  own: Membership,
): Promise<boolean> {
  const room = await rooms.atEvent(event, 'before');
  if (!room) return false;
  const memberAt = async (position: number): Promise<StoredEvent | undefined> =>
    (await room.atPosition(position)).get('m.room.member', userId);
  const [join, end, held] = await Promise.all([
    memberAt(own.joinedAt),
    memberAt(own.leftAt),
    room.get('m.room.member', userId),
  ]);
  if (!join || event.pdu.depth >= join.pdu.depth) return false;
  if (end && event.pdu.origin_server_ts > end.pdu.origin_server_ts) return false;
  return !held || (held.pdu.depth < join.pdu.depth && held.eventId !== end?.eventId);
}
