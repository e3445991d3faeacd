import type { StoredEvent } from '../projections/stored-event.js';
import type { Homeserver } from '../runtime/homeserver.js';

/** Call before paging back from `depth`. Returns whether history was added. Other servers' failures are not thrown. */
export async function backfillIfNeeded(
  _server: Homeserver,
  _roomId: string,
  _depth: number,
  _limit: number,
): Promise<boolean> {
  return false;
}

/** Fetches one event of a room's history from a server that has it. */
export async function backfillEvent(
  server: Homeserver,
  _roomId: string,
  eventId: string,
  _origin: string,
): Promise<StoredEvent | undefined> {
  return server.rooms.event(eventId);
}
