import { publicKeyOf, withSignatures } from '../../matrix/cross-signing.js';
import { isUserId } from '../../matrix/identifiers.js';
import { type JsonObject, own } from '../../matrix/json.js';
import { devices } from '../../projections/views/accounts.js';
import { crossSigningKeys, deviceKeys, masterKeySignatures } from '../../projections/views/device-keys.js';
import type { Reader } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { queryRemoteKeys } from './query-remote-keys.js';

const USERS_AT_ONCE = 50;

/** The devices wanted of each user. An empty list means all. */
type Wanted = Readonly<Record<string, string[]>>;
type PublicKeys = Record<'device_keys' | 'master_keys' | 'self_signing_keys', Record<string, JsonObject>>;

export interface KeyedDevice {
  readonly deviceId: string;
  readonly displayName: string | undefined;
  readonly keys: JsonObject;
}

/** The devices of a local user that have keys. */
export async function keyedDevices(views: Reader, userId: string, withNames: boolean): Promise<KeyedDevice[]> {
  const cells = await views.scan(deviceKeys, { prefix: [userId] });
  const named = withNames ? await Promise.all(cells.map(({ key }) => views.get(devices, key))) : [];
  return cells.map(({ key, value }, index) => ({
    deviceId: key[1],
    displayName: named[index]?.displayName,
    keys: value,
  }));
}

const isWanted = (deviceIds: readonly string[], deviceId: string): boolean =>
  deviceIds.length === 0 || deviceIds.includes(deviceId);

/** What anyone may know of local users' keys. */
export async function queryLocalKeys(server: Homeserver, wanted: Wanted, withNames = true): Promise<PublicKeys> {
  const found: PublicKeys = { device_keys: {}, master_keys: {}, self_signing_keys: {} };
  const add = async ([userId, deviceIds]: [string, string[]]): Promise<void> => {
    const listed = (await keyedDevices(server.views, userId, withNames)).filter(({ deviceId }) =>
      isWanted(deviceIds, deviceId),
    );
    found.device_keys[userId] = Object.fromEntries(
      listed.map(({ deviceId, displayName, keys }) => [
        deviceId,
        { ...keys, unsigned: { device_display_name: displayName } },
      ]),
    );
    const { master, self_signing } = (await server.views.get(crossSigningKeys, [userId])) ?? {};
    if (master) found.master_keys[userId] = master;
    if (self_signing) found.self_signing_keys[userId] = self_signing;
  };
  const local = Object.entries(wanted).filter(([userId]) => isUserId(userId) && server.isLocal(userId));
  while (local.length > 0) await Promise.all(local.splice(0, USERS_AT_ONCE).map(add));
  return found;
}

export async function queryKeys(
  server: Homeserver,
  asker: string,
  wanted: Wanted,
  timeoutMs?: number,
): Promise<JsonObject> {
  const found = await queryLocalKeys(server, wanted);
  const { lists, failures } = await queryRemoteKeys(server, wanted, timeoutMs);
  for (const [userId, { devices: all, master, self_signing }] of lists) {
    const listed = Object.entries(all).filter(([deviceId]) => isWanted(wanted[userId] ?? [], deviceId));
    found.device_keys[userId] = Object.fromEntries(listed);
    if (master) found.master_keys[userId] = master;
    if (self_signing) found.self_signing_keys[userId] = self_signing;
  }
  await Promise.all(
    Object.entries(found.master_keys).map(async ([userId, key]) => {
      const signed = await server.views.get(masterKeySignatures, [asker, userId]);
      if (signed && signed.masterKey === publicKeyOf(key))
        found.master_keys[userId] = withSignatures(key, asker, { [signed.keyId]: signed.signature });
    }),
  );
  const ownKeys = own(wanted, asker) && (await server.views.get(crossSigningKeys, [asker]));
  return { ...found, user_signing_keys: ownKeys?.user_signing ? { [asker]: ownKeys.user_signing } : {}, failures };
}
