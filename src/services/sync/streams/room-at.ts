import type { Rooms } from '../../../projections/read/rooms.js';
import type { RoomStream } from '../../../projections/read/stream.js';
import { EMPTY_ROOT, type Root } from '../../../statetree/node.js';

/** A room's present state as it was when the log ended at a position. */
export async function rootAt(rooms: Rooms, stream: RoomStream, position: number): Promise<Root> {
  if (position === 0) return EMPTY_ROOT;
  const last = await stream.lastChangeThrough(position);
  return (last && (await rooms.statesAt(last))?.present) || EMPTY_ROOT;
}
