import { announceDevices } from '../../ingest/deciders/device-lists.js';
import type { FollowerPlace } from '../../ingest/deciders/followers.js';
import { listedServersOf } from '../../projections/read/partial-state.js';
import { devices } from '../../projections/views/accounts.js';
import { deviceKeys } from '../../projections/views/device-keys.js';
import { changesKeys, localArrivals } from '../../projections/views/device-lists.js';
import { memberships } from '../../projections/views/memberships.js';
import { partialJoins } from '../../projections/views/partial-joins.js';
import { memberCounts, roomJoined, roomServers } from '../../projections/views/room-joined.js';
import type { Reaction } from '../context/follower.js';
import type { Homeserver } from '../context/homeserver.js';
import { membersArrivePromptly } from '../context/member-arrival.js';
import { rekeyedDuring, unlistedServers } from './missed-servers.js';
import { SharedRooms } from './shared-rooms.js';

async function otherServersIn({ views, serverName }: Homeserver, roomIds: readonly string[]): Promise<Set<string>> {
  const counts = await Promise.all(roomIds.map((roomId) => views.get(memberCounts, [roomId])));
  const federated = roomIds.filter((_, index) => (counts[index]?.servers ?? 0) > 1);
  const servers = new Set<string>();
  for (const roomId of federated)
    for (const { key } of await views.scan(roomServers, { prefix: [roomId] })) servers.add(key[1]);
  for (const roomId of roomIds) for (const name of await listedServersOf(views, roomId)) servers.add(name);
  servers.delete(serverName);
  return servers;
}

/** Without a device, it is the cross-signing keys that changed. */
async function announceChange(
  server: Homeserver,
  cursor: FollowerPlace,
  userId: string,
  deviceId?: string,
): Promise<void> {
  const destinations = [...(await otherServersIn(server, [...(await server.service(SharedRooms).of(userId))]))];
  if (destinations.length === 0) return;
  const deviceIds = deviceId === undefined ? [] : [deviceId];
  await server.submit(announceDevices, { userId, destinations, deviceIds, signingKeys: !deviceIds.length, cursor });
}

/** Tells the servers of a room that did not share an earlier one with the user. */
async function announceArrival(
  server: Homeserver,
  cursor: FollowerPlace,
  userId: string,
  roomId: string,
): Promise<void> {
  const completedAt = (await server.views.get(partialJoins, [roomId]))?.completedAt;
  const isWhole = (completedAt && completedAt < cursor.through) || (await membersArrivePromptly(server, roomId));
  const present = await otherServersIn(server, [roomId]);
  if (present.size === 0) return;
  const earlier = (await server.views.scan(memberships, { prefix: [userId] }))
    .filter(({ value }) => value.membership === 'join' && value.joinedAt < cursor.through)
    .map(({ key }) => key[1]);
  const informed = await otherServersIn(server, earlier);
  const destinations = [...present].filter((name) => !informed.has(name));
  if (destinations.length === 0) return;
  // A room that stays partial may have thousands of servers, so they hear of no device that they cannot write to.
  const deviceIds = await devicesOf(server, userId, isWhole);
  await server.submit(announceDevices, { userId, destinations, deviceIds, signingKeys: true, cursor });
}

/** All of a user's devices, or only those that have keys. */
async function devicesOf({ views }: Homeserver, userId: string, wantsAll: boolean): Promise<string[]> {
  const range = { prefix: [userId] };
  return (await (wantsAll ? views.scan(devices, range) : views.scan(deviceKeys, range))).map(({ key }) => key[1]);
}

/** Once a room's members have arrived, tells those of its servers that may have been passed over meanwhile. */
async function announceLate(server: Homeserver, cursor: FollowerPlace, roomId: string): Promise<void> {
  const join = await server.views.get(partialJoins, [roomId]);
  const destinations = join?.completedAt === cursor.through ? await unlistedServers(server, roomId, join) : [];
  if (!join || destinations.length === 0) return;
  const rekeyed = await rekeyedDuring(server, join);
  for (const { key } of await server.views.scan(roomJoined, { prefix: [roomId, server.serverName] })) {
    const userId = key[2];
    const deviceIds = await devicesOf(server, userId, rekeyed.has(userId));
    await server.submit(announceDevices, { userId, destinations, deviceIds, signingKeys: true, cursor });
  }
}

export const announceDeviceLists: Reaction = (server, record, cursor) => {
  if (changesKeys(record)) {
    if (record.type === 'RemoteKeysChanged') return undefined;
    const deviceId = record.type === 'CrossSigningKeysSet' ? undefined : record.body.deviceId;
    return announceChange(server, cursor, record.body.userId, deviceId);
  }
  if (record.type === 'GivenStateChecked' && record.body.completes)
    return announceLate(server, cursor, record.body.roomId);
  if (record.type !== 'PduRecorded') return undefined;
  const arrivals = localArrivals(record, server.serverName);
  if (arrivals.length === 0) return undefined;
  return Promise.all(arrivals.map((userId) => announceArrival(server, cursor, userId, record.body.roomId)));
};
