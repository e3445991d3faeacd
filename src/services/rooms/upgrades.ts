import { advanceFollower, type FollowerPlace } from '../../ingest/deciders/followers.js';
import { carryOverPushRules } from '../../ingest/deciders/push-rules.js';
import { carryDirectoryOver, carrySettingsOver } from '../../ingest/deciders/upgrade.js';
import { MatrixError } from '../../matrix/errors.js';
import { type PduRecord, presentChanges } from '../../projections/pdu-record.js';
import { confirmedPredecessorOf, predecessorOf, successorOf } from '../../projections/read/succession.js';
import { localArrivals } from '../../projections/views/device-lists.js';
import { pushRules } from '../../projections/views/push.js';
import { roomJoined, roomServers } from '../../projections/views/room-joined.js';
import { scanAll } from '../../store/reader.js';
import type { Reaction } from '../context/follower.js';
import type { Homeserver } from '../context/homeserver.js';

/** A user whose account data is full, or whose account has just gone, holds up neither a join nor other users. */
async function carrySettings(server: Homeserver, userId: string, oldRoomId: string, roomId: string): Promise<void> {
  await server.submit(carrySettingsOver, { userId, oldRoomId, roomId }).catch((err) => {
    if (!(err instanceof MatrixError) || err.status >= 500) throw err;
    server.logger.warn({ err, userId, roomId }, 'Settings could not follow an upgrade');
  });
}

/** Gives a user who is in a room their settings for the room that it replaces, if there is one. */
export async function followUpgrade(server: Homeserver, userId: string, roomId: string): Promise<void> {
  const oldRoomId = await confirmedPredecessorOf(server.rooms, roomId);
  if (oldRoomId) await carrySettings(server, userId, oldRoomId, roomId);
}

/** Once both rooms name each other, this server's aliases, listing and members' settings go to the new one. */
async function completeUpgrade(server: Homeserver, roomId: string, cursor: FollowerPlace): Promise<void> {
  const { rooms, views, serverName } = server;
  const oldRoomId = await confirmedPredecessorOf(rooms, roomId);
  if (!oldRoomId || !(await views.get(roomServers, [roomId, serverName]))) return;
  const tombstone = await (await rooms.open(oldRoomId))?.get('m.room.tombstone');
  await server.submit(carryDirectoryOver, { oldRoomId, roomId, userId: tombstone?.pdu.sender ?? '' });
  for (const either of [oldRoomId, roomId]) {
    for await (const { key } of scanAll(views, roomJoined, { prefix: [either, serverName] })) {
      await carrySettings(server, key[2], oldRoomId, roomId);
    }
  }
  await server.submit(advanceFollower, cursor);
}

/** Push rules do no harm in the wrong room, so for them the new room's word is enough. */
async function carryRules(server: Homeserver, userId: string, to: string, cursor: FollowerPlace): Promise<void> {
  const from = (await server.views.get(pushRules, [userId])) && (await predecessorOf(server.rooms, to));
  if (from) await server.submit(carryOverPushRules, { userId, from, to, cursor });
}

const bringsTombstone = (record: PduRecord): boolean =>
  presentChanges(record).some(({ type, stateKey }) => type === 'm.room.tombstone' && stateKey === '');

async function react(server: Homeserver, record: PduRecord, cursor: FollowerPlace): Promise<void> {
  const { roomId, stateGiven } = record.body;
  const arrivals = localArrivals(record, server.serverName);
  if (stateGiven && arrivals.length > 0) await completeUpgrade(server, roomId, cursor);
  const successor = bringsTombstone(record) && (await successorOf(server.rooms, roomId));
  if (successor) await completeUpgrade(server, successor, cursor);
  await Promise.all(arrivals.map((userId) => carryRules(server, userId, roomId, cursor)));
}

/** The tombstone and this server's join of the new room may come in either order, and the later completes an upgrade. */
export const followUpgrades: Reaction = (server, record, cursor) => {
  if (record.type !== 'PduRecorded') return undefined;
  const matters = bringsTombstone(record) || localArrivals(record, server.serverName).length > 0;
  return matters ? react(server, record, cursor) : undefined;
};
