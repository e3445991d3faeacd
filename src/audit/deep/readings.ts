import type { Ground } from '../../ingest/events/judge.js';
import { byTheLetter } from '../../matrix/room-versions.js';
import { Room } from '../../projections/read/room.js';
import { Finding } from './authenticity.js';

/**
 * A decision stands for ever, and a record does not say which release made it. So it is right if it follows from the
 * rules as the network reads them, or as the first release did. The finding is that of today's reading.
 */
export async function byEitherReading(ground: Ground, check: (ground: Ground) => Promise<void>): Promise<void> {
  const { rooms, present } = ground;
  const uncommitted = [...rooms.uncommitted];
  try {
    await check(ground);
  } catch (finding) {
    if (!(finding instanceof Finding)) throw finding;
    // The first try may have left the event itself there.
    rooms.uncommitted.clear();
    for (const [eventId, event] of uncommitted) rooms.uncommitted.set(eventId, event);
    const version = byTheLetter(ground.version);
    const literal = { ...ground, version, present: new Room(rooms, present.roomId, version, present.root) };
    await check(literal).catch((error: unknown) => Promise.reject(error instanceof Finding ? finding : error));
  }
}
