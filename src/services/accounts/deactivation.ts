import { deactivateAccount, recordRoomsLeft } from '../../ingest/deciders/accounts.js';
import { MatrixError } from '../../matrix/errors.js';
import { departing } from '../../projections/views/accounts.js';
import { scanAll } from '../../store/reader.js';
import { inParallel } from '../../support/in-parallel.js';
import type { Homeserver } from '../context/homeserver.js';
import { changeMembership } from '../rooms/change-membership.js';
import { roomsOf } from './rooms-of.js';

async function leaveAllRooms(server: Homeserver, userId: string): Promise<void> {
  await inParallel(await roomsOf(server, userId, ['join', 'invite', 'knock']), async (roomId) => {
    try {
      await changeMembership(server, { roomId, sender: userId, userId, membership: 'leave' });
    } catch (error) {
      if (!(error instanceof MatrixError) || error.status >= 500) throw error;
      server.logger.warn({ userId, roomId, errcode: error.errcode }, 'A deactivated account could not leave a room');
    }
  });
  await server.submit(recordRoomsLeft, { userId });
}

export async function deactivate(server: Homeserver, userId: string, erase: boolean): Promise<void> {
  await server.submit(deactivateAccount, { userId, erase });
  // The caller's token is gone, so it could not try again. `finishDepartures` does.
  await leaveAllRooms(server, userId).catch((err) => {
    server.logger.warn({ err, userId }, 'A deactivated account has yet to leave some rooms');
  });
}

/** Takes up the deactivations that a crash or a failure cut short. */
export async function finishDepartures(server: Homeserver, signal: AbortSignal): Promise<void> {
  for await (const { key } of scanAll(server.views, departing)) {
    if (!signal.aborted) await leaveAllRooms(server, key[0]);
  }
}
