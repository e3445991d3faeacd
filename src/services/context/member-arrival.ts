import { MatrixError } from '../../matrix/errors.js';
import { changesPresent } from '../../projections/pdu-record.js';
import { type Access, accessTo } from '../../projections/read/access.js';
import { isJoined } from '../../projections/read/joined.js';
import { isPartial, listedServersOf } from '../../projections/read/partial-state.js';
import type { Viewer } from '../../projections/read/viewer.js';
import { localMembershipChanges } from '../../projections/views/memberships.js';
import { partialJoins } from '../../projections/views/partial-joins.js';
import { roomServers } from '../../projections/views/room-joined.js';
import { roomState } from '../../projections/views/room-state.js';
import { Bell } from '../../support/bell.js';
import type { Homeserver } from './homeserver.js';

/** Less than the minute after which proxies give up. */
const MAX_WAIT_MS = 50_000;
const RETRY_AFTER_MS = 1000;
const FEW_SERVERS = 20;

/** The members of a room that this server has left are not fetched. */
export const isAwaitingMembers = async (server: Homeserver, roomId: string): Promise<boolean> =>
  (await isPartial(server.views, roomId)) &&
  (await server.views.get(roomServers, [roomId, server.serverName])) !== undefined;

/** Whether they have arrived by then. */
async function membersArriveBy(server: Homeserver, roomId: string, endMs: number): Promise<boolean> {
  if (!(await isAwaitingMembers(server, roomId))) return true;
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
    while (await isAwaitingMembers(server, roomId)) {
      if (Date.now() >= endMs || server.stopping.aborted) return false;
      await bell.wait(endMs - Date.now());
    }
    return true;
  } finally {
    stopListening();
    bell.close();
  }
}

/** Resolves once a room's members have arrived, which in most rooms is at once. Throws a 503 if that takes too long. */
export async function untilMembersArrive(server: Homeserver, roomId: string): Promise<void> {
  if (await membersArriveBy(server, roomId, Date.now() + MAX_WAIT_MS)) return;
  const message = "The room's members are still being fetched from other servers. Try again";
  throw new MatrixError(503, 'M_UNKNOWN', message, { retry_after_ms: RETRY_AFTER_MS });
}

/**
 * Gives a room with few servers a moment to become whole, so that a join to a small room returns with its members.
 * Returns whether they came in that time.
 */
export async function membersArrivePromptly(server: Homeserver, roomId: string): Promise<boolean> {
  const { views } = server;
  const begun = await views.get(partialJoins, [roomId]);
  if (!begun) return true;
  const isSmall = (await listedServersOf(views, roomId)).length <= FEW_SERVERS;
  if (isSmall) await membersArriveBy(server, roomId, begun.promptUntilMs);
  return (await views.get(partialJoins, [roomId]))?.wasPrompt === true;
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
