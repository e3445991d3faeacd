import { forbidden } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import type { Reader } from '../../store/reader.js';
import { roomJoined } from '../views/room-joined.js';

export const isJoined = async (views: Reader, roomId: string, userId: string): Promise<boolean> =>
  (await views.get(roomJoined, [roomId, serverOf(userId), userId])) !== undefined;

export async function assertJoined(views: Reader, roomId: string, userId: string): Promise<void> {
  if (!(await isJoined(views, roomId, userId))) throw forbidden('You are not in this room');
}
