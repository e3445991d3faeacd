import { forbidden } from '../../matrix/errors.js';
import { historyVisibilityOf } from '../../matrix/visibility.js';
import type { StoredEvent } from '../stored-event.js';
import { type Membership, memberships } from '../views/memberships.js';
import type { Room } from './room.js';
import type { Viewer } from './viewer.js';

export interface Access {
  /** The present state, or for a user who has left, the state as they left it. */
  readonly room: Room;
  readonly own: Membership | undefined;
  /** For a user who has left, the last position that they may read. */
  readonly through: number | undefined;
}

export const isWorldReadable = async (room: Room): Promise<boolean> =>
  historyVisibilityOf(await room.get('m.room.history_visibility')) === 'world_readable';

/** What a member, a former member or a peeker may read of a room. Throws for anyone else, and for an unknown room. */
export async function accessTo({ rooms, userId }: Viewer, roomId: string): Promise<Access> {
  const [room, own] = await Promise.all([rooms.open(roomId), rooms.views.get(memberships, [userId, roomId])]);
  if (room && (own?.membership === 'join' || (await isWorldReadable(room)))) return { room, own, through: undefined };
  if (room && own?.leftAt && !own.forgotten)
    return { room: await room.atPosition(own.leftAt), own, through: own.leftAt };
  throw forbidden('You are not in this room, and it is not open to the world');
}

/** The event, if it is in this room and the user may see it. */
export async function visibleEvent(viewer: Viewer, roomId: string, eventId: string): Promise<StoredEvent | undefined> {
  const { rooms, userId } = viewer;
  const [event, room, own] = await Promise.all([
    rooms.event(eventId),
    rooms.open(roomId),
    rooms.views.get(memberships, [userId, roomId]),
  ]);
  if (!room || event?.roomId !== roomId || (own?.forgotten && !(await isWorldReadable(room)))) return undefined;
  if ((await viewer.visible([event])).length > 0) return event;
  // Members see all of the present state, even the part that came with a join and has no place in the timeline.
  const { type, state_key: stateKey } = event.pdu;
  const isPresent = stateKey !== undefined && (await room.get(type, stateKey))?.eventId === eventId;
  return own?.membership === 'join' && isPresent ? event : undefined;
}
