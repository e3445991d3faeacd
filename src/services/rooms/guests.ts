import { MatrixError } from '../../matrix/errors.js';
import { type PduRecord, presentChanges } from '../../projections/pdu-record.js';
import { accounts } from '../../projections/views/accounts.js';
import { guestMembers } from '../../projections/views/guests.js';
import { scanAll } from '../../store/reader.js';
import { Bell } from '../../support/bell.js';
import type { Homeserver } from '../context/homeserver.js';
import { changeMembership } from './change-membership.js';

/** A room's first such event, which every private room is created with, finds no guests there. */
function replacesGuestAccess(record: PduRecord): boolean {
  const { eventId, replacesState } = record.body;
  return presentChanges(record).some(
    (change) => change.type === 'm.room.guest_access' && (change.eventId !== eventId || replacesState !== ''),
  );
}

/** In one room, or with an empty prefix in all. */
async function removeUnwelcome(server: Homeserver, prefix: readonly string[]): Promise<void> {
  for await (const {
    key: [roomId, userId],
  } of scanAll(server.views, guestMembers, { prefix })) {
    const access = await (await server.rooms.open(roomId))?.get('m.room.guest_access');
    if (access?.pdu.content.guest_access === 'can_join' || !(await server.views.get(accounts, [userId]))?.guest)
      continue;
    await changeMembership(server, { roomId, sender: userId, userId, membership: 'leave' }).catch((err) => {
      if (!(err instanceof MatrixError) || err.status >= 500) throw err;
      server.logger.warn({ err, roomId, userId }, 'A guest could not be removed');
    });
  }
}

/** Takes local guests out of rooms that close to them. It starts with all rooms, so a crash leaves none behind. */
export async function enforceGuestAccess(server: Homeserver, signal: AbortSignal): Promise<void> {
  const changed = new Set<string>();
  const bell = new Bell(signal);
  const stopListening = server.views.onRecords((records) => {
    for (const record of records) {
      if (record.type === 'PresentStateMended' && record.body.last) {
        changed.add(record.body.roomId);
        bell.ring();
      }
      if (record.type !== 'PduRecorded') continue;
      const { roomId, presentChange, redacts } = record.body;
      // A redaction empties the event, which closes the room too.
      if (redacts || presentChange?.staged.length || replacesGuestAccess(record)) {
        changed.add(roomId);
        bell.ring();
      }
    }
  });
  try {
    await removeUnwelcome(server, []);
    while (!signal.aborted) {
      const [roomId] = changed;
      if (roomId === undefined) await bell.wait();
      else if (changed.delete(roomId)) await removeUnwelcome(server, [roomId]);
    }
  } finally {
    stopListening();
    bell.close();
  }
}
