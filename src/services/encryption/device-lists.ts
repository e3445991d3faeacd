import { mayBeJoined, partialRoomIds } from '../../projections/read/partial-state.js';
import { deviceListJournal, deviceListTail, JOURNAL } from '../../projections/views/device-lists.js';
import type { Homeserver } from '../context/homeserver.js';
import { SharedRooms } from './shared-rooms.js';

/** Behind this much of the journal, everyone whom the user shares a room with counts as changed. */
const MAX_CHUNKS = 2048;

export type DeviceListChanges = { changed: string[]; left: string[] };

/** Whose keys a user should fetch again, or may forget, for the records after one position and up to another. */
export async function deviceListChanges(
  server: Homeserver,
  userId: string,
  after: number,
  through: number,
): Promise<DeviceListChanges> {
  const tail = await server.views.get(deviceListTail, [JOURNAL]);
  if (!tail || (tail.entries.at(-1)?.[0] ?? 0) <= after) return { changed: [], left: [] };
  const first = Math.max(0, tail.chunks - MAX_CHUNKS);
  const entries = await deviceListJournal.between(server.views, JOURNAL, tail, { after, through, first });
  const skipped = first > 0 ? await server.views.get(deviceListJournal.column, [JOURNAL, first - 1]) : undefined;
  const isCutShort = (skipped?.at(-1)?.[0] ?? 0) > after;
  const shared = server.service(SharedRooms);
  const ownRooms = await shared.of(userId);

  const changed = new Set(isCutShort ? [userId] : []);
  const entered = new Set(isCutShort ? ownRooms : []);
  const quit = new Set<string>();
  for (const [, who, roomId, detail] of entries) {
    if (who !== userId) continue;
    if (roomId === undefined) changed.add(userId);
    else if (typeof detail === 'string') changed.add(detail);
    else (ownRooms.has(roomId) ? entered : quit).add(roomId);
  }
  const rekeyed = new Set<string>();
  const departed = await shared.members(quit);
  for (const [, who, roomId, joined] of entries) {
    if (roomId === undefined) rekeyed.add(who);
    else if (joined && ownRooms.has(roomId)) rekeyed.add(who);
    else if (ownRooms.has(roomId) || quit.has(roomId)) departed.add(who);
  }
  departed.delete(userId);

  for (const member of await shared.members(entered)) changed.add(member);
  const unsure = [...new Set([...rekeyed, ...departed])].filter((other) => !changed.has(other));
  const sharing = await shared.within(ownRooms, unsure);
  for (const other of rekeyed) if (sharing.has(other)) changed.add(other);
  // A change must not be lost only because the user's membership has not arrived.
  const strangers = [...rekeyed].filter((other) => !changed.has(other));
  for (const roomId of strangers.length > 0 ? await partialRoomIds(server.views) : []) {
    for (const other of ownRooms.has(roomId) ? strangers : []) {
      if (await mayBeJoined(server.views, roomId, other)) changed.add(other);
    }
  }
  return { changed: [...changed], left: [...departed].filter((other) => !changed.has(other) && !sharing.has(other)) };
}
