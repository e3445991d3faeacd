import { MatrixError } from '../../../matrix/errors.js';
import { changesPresent } from '../../../projections/pdu-record.js';
import { type Access, accessTo } from '../../../projections/read/access.js';
import { isJoined } from '../../../projections/read/joined.js';
import { isPartial } from '../../../projections/read/partial-state.js';
import type { Viewer } from '../../../projections/read/viewer.js';
import { localMembershipChanges } from '../../../projections/views/memberships.js';
import { roomState } from '../../../projections/views/room-state.js';
import { Bell } from '../../../support/bell.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isInRoom } from '../access.js';

/** Less than the minute after which proxies give up. */
const MAX_WAIT_MS = 50_000;
const RETRY_AFTER_MS = 1000;

/** The members of a room that this server has left are not fetched. */
export const isAwaitingMembers = async (server: Homeserver, roomId: string): Promise<boolean> =>
  (await isPartial(server.views, roomId)) && isInRoom(server, roomId, server.serverName);

/** Resolves once a room's members have arrived, which in most rooms is at once. Throws a 503 if that takes too long. */
export async function untilMembersArrive(server: Homeserver, roomId: string): Promise<void> {
  if (!(await isAwaitingMembers(server, roomId))) return;
  const bell = new Bell(server.stopping);
  const stopListening = server.views.onRecords((records) => {
    for (const record of records) {
      const mayEnd = changesPresent(record)
        ? record.body.roomId === roomId && localMembershipChanges(record, server.serverName).length > 0
        : record.type === 'GivenStateChecked';
      if (mayEnd) bell.ring();
    }
  });
  try {
    for (const endMs = Date.now() + MAX_WAIT_MS; await isAwaitingMembers(server, roomId); ) {
      if (Date.now() >= endMs || server.stopping.aborted) {
        const message = "The room's members are still being fetched from other servers. Try again";
        throw new MatrixError(503, 'M_UNKNOWN', message, { retry_after_ms: RETRY_AFTER_MS });
      }
      await bell.wait(endMs - Date.now());
    }
  } finally {
    stopListening();
    bell.close();
  }
}

/** As `accessTo`, once the room's members have arrived. Whoever has no access is refused at once. */
export async function accessToMembers(server: Homeserver, viewer: Viewer, roomId: string): Promise<Access> {
  if (await isPartial(server.views, roomId)) {
    await accessTo(viewer, roomId);
    await untilMembersArrive(server, roomId);
  }
  return accessTo(viewer, roomId);
}

/** Resolves once the state says what a user's membership is, so that `sender` may change it. */
export async function untilKnown(server: Homeserver, roomId: string, sender: string, userId: string): Promise<void> {
  const { views } = server;
  if (!(await isPartial(views, roomId)) || (await views.get(roomState, [roomId, 'm.room.member', userId]))) return;
  if (await isJoined(views, roomId, sender)) await untilMembersArrive(server, roomId);
}
