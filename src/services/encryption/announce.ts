import { announceDevices } from '../../ingest/deciders/device-lists.js';
import type { FollowerPlace } from '../../ingest/deciders/followers.js';
import { devices } from '../../projections/views/accounts.js';
import { changesKeys, localArrivals } from '../../projections/views/device-lists.js';
import { memberships } from '../../projections/views/memberships.js';
import { memberCounts, roomServers } from '../../projections/views/room-joined.js';
import type { Reaction } from '../context/follower.js';
import type { Homeserver } from '../context/homeserver.js';
import { SharedRooms } from './shared-rooms.js';

async function otherServersIn({ views, serverName }: Homeserver, roomIds: readonly string[]): Promise<Set<string>> {
  const counts = await Promise.all(roomIds.map((roomId) => views.get(memberCounts, [roomId])));
  const federated = roomIds.filter((_, index) => (counts[index]?.servers ?? 0) > 1);
  const servers = new Set<string>();
  for (const roomId of federated)
    for (const { key } of await views.scan(roomServers, { prefix: [roomId] })) servers.add(key[1]);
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
  const present = await otherServersIn(server, [roomId]);
  if (present.size === 0) return;
  const earlier = (await server.views.scan(memberships, { prefix: [userId] }))
    .filter(({ value }) => value.membership === 'join' && value.joinedAt < cursor.through)
    .map(({ key }) => key[1]);
  const informed = await otherServersIn(server, earlier);
  const destinations = [...present].filter((name) => !informed.has(name));
  if (destinations.length === 0) return;
  const deviceIds = (await server.views.scan(devices, { prefix: [userId] })).map(({ key }) => key[1]);
  await server.submit(announceDevices, { userId, destinations, deviceIds, signingKeys: true, cursor });
}

export const announceDeviceLists: Reaction = (server, record, cursor) => {
  if (changesKeys(record)) {
    if (record.type === 'RemoteKeysChanged') return undefined;
    const deviceId = record.type === 'CrossSigningKeysSet' ? undefined : record.body.deviceId;
    return announceChange(server, cursor, record.body.userId, deviceId);
  }
  if (record.type !== 'PduRecorded') return undefined;
  const arrivals = localArrivals(record, server.serverName);
  if (arrivals.length === 0) return undefined;
  return Promise.all(arrivals.map((userId) => announceArrival(server, cursor, userId, record.body.roomId)));
};
