import { isRoomId } from '../../matrix/identifiers.js';
import { asObject, type JsonObject } from '../../matrix/json.js';
import type { Rooms } from './rooms.js';

async function contentOf(rooms: Rooms, roomId: string, type: string): Promise<JsonObject | undefined> {
  return (await (await rooms.open(roomId))?.get(type))?.pdu.content;
}

/** The room that this one says it replaces. Anyone can say so. */
export async function predecessorOf(rooms: Rooms, roomId: string): Promise<string | undefined> {
  const earlier = asObject((await contentOf(rooms, roomId, 'm.room.create'))?.predecessor)?.room_id;
  return isRoomId(earlier) ? earlier : undefined;
}

/** The room that this one's tombstone names. */
export async function successorOf(rooms: Rooms, roomId: string): Promise<string | undefined> {
  const later = (await contentOf(rooms, roomId, 'm.room.tombstone'))?.replacement_room;
  return isRoomId(later) ? later : undefined;
}

/** The predecessor, if its tombstone agrees. */
export async function confirmedPredecessorOf(rooms: Rooms, roomId: string): Promise<string | undefined> {
  const earlier = await predecessorOf(rooms, roomId);
  return earlier && earlier !== roomId && (await successorOf(rooms, earlier)) === roomId ? earlier : undefined;
}
