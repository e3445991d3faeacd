import {
  destinationRooms,
  outboundPdus,
  outboundRooms,
  type PositionSpan,
  type Stay,
} from '../../../projections/views/destinations.js';
import { type Reader, scanAll } from '../../../store/reader.js';

const WHOLE_PER_ROOM = 500;
const WHOLE_IN_ALL = 5000;
/** More than one, since the joins that we pass on may be on forks of their own. */
const LATEST_OF_A_LONG_BACKLOG = 5;

/** The positions of a room's last outbound events that fall in a stay and in a range, oldest first. */
export async function latestOwed(
  views: Reader,
  roomId: string,
  { spans }: Stay,
  [first, last]: PositionSpan,
  limit: number,
): Promise<number[]> {
  const roomLast = (await views.get(outboundRooms, [roomId]))?.last ?? 0;
  const positions: number[] = [];
  for (const span of spans.toReversed()) {
    const [from, through] = [Math.max(span[0], first), Math.min(span[1], last, roomLast)];
    if (from > through || positions.length >= limit) continue;
    const range = { from: [roomId, from], through: [roomId, through], reverse: true, limit: limit - positions.length };
    for (const { key } of await views.scan(outboundPdus, range)) positions.push(key[1]);
  }
  return positions.reverse();
}

/**
 * What a destination has missed in a range of the log, in order. A room's short backlog is whole. Of a long one only
 * the end is sent, and the destination fetches as much of the rest as it wants.
 */
export async function backlogOf(views: Reader, destination: string, range: PositionSpan): Promise<number[]> {
  const backlog: number[] = [];
  for await (const { key, value } of scanAll(views, destinationRooms, { prefix: [destination] })) {
    const whole = backlog.length < WHOLE_IN_ALL ? WHOLE_PER_ROOM : LATEST_OF_A_LONG_BACKLOG;
    const owed = await latestOwed(views, key[1], value, range, whole + 1);
    backlog.push(...(owed.length > whole ? owed.slice(-LATEST_OF_A_LONG_BACKLOG) : owed));
  }
  return backlog.sort((a, b) => a - b);
}
