import { setDevice } from '../../ingest/deciders/sessions.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { MAX_ID_BYTES } from '../../matrix/identifiers.js';
import { devices, sightings } from '../../projections/views/accounts.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';

const MAX_NAME_LENGTH = 512;

export interface DeviceInfo {
  readonly device_id: string;
  readonly user_id: string;
  readonly display_name: string | null;
  readonly last_seen_ip: string | null;
  readonly last_seen_user_agent: string | null;
  readonly last_seen_ts: number | null;
}

export function checkDevice(deviceId: string, displayName = ''): void {
  if (deviceId === '' || Buffer.byteLength(deviceId) > MAX_ID_BYTES) {
    throw invalidParam(`A device ID has 1 to ${MAX_ID_BYTES} bytes`);
  }
  if (displayName.length > MAX_NAME_LENGTH) {
    throw new MatrixError(400, 'M_TOO_LARGE', `A device's name may have ${MAX_NAME_LENGTH} characters at most`);
  }
}

async function describe({ views }: Homeserver, userId: string, deviceId: string, name?: string): Promise<DeviceInfo> {
  const seen = await views.get(sightings, [userId, deviceId]);
  return {
    device_id: deviceId,
    user_id: userId,
    display_name: name ?? null,
    last_seen_ip: seen?.ip ?? null,
    last_seen_user_agent: seen?.userAgent ?? null,
    last_seen_ts: seen?.timeMs ?? null,
  };
}

export async function getDevice(server: Homeserver, userId: string, deviceId: string): Promise<DeviceInfo> {
  const device = await server.views.get(devices, [userId, deviceId]);
  if (!device) throw notFound('There is no such device');
  return describe(server, userId, deviceId, device.displayName);
}

export async function listDevices(server: Homeserver, userId: string): Promise<DeviceInfo[]> {
  const found: [deviceId: string, name: string | undefined][] = [];
  for await (const { key, value } of scanAll(server.views, devices, { prefix: [userId] })) {
    found.push([key[1], value.displayName]);
  }
  return Promise.all(found.map(([deviceId, name]) => describe(server, userId, deviceId, name)));
}

/** Returns whether it created the device. */
export function changeDevice(
  server: Homeserver,
  change: { userId: string; deviceId: string; displayName: string | undefined; mayCreate?: boolean },
): Promise<boolean> {
  checkDevice(change.deviceId, change.displayName);
  return server.submit(setDevice, change);
}

export async function whois(server: Homeserver, userId: string): Promise<object> {
  const entries = (await listDevices(server, userId)).map((device) => {
    const { last_seen_ip: ip, last_seen_ts: last_seen, last_seen_user_agent: user_agent } = device;
    return [device.device_id, { sessions: [{ connections: last_seen ? [{ ip, last_seen, user_agent }] : [] }] }];
  });
  return { user_id: userId, devices: Object.fromEntries(entries) };
}
