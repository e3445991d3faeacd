import { claimKeys } from '../../ingest/deciders/device-keys.js';
import { isUserId } from '../../matrix/identifiers.js';
import { asObject, type Json, type JsonObject, own } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import type { Homeserver } from '../context/homeserver.js';
import { askAboutUsers, askEach, remoteUsersByServer } from './ask-servers.js';
import { flatten, nest } from './by-device.js';

/** The algorithm wanted of each device of each user. */
type Wanted = Readonly<Record<string, Record<string, string>>>;

export async function claimLocalKeys(server: Homeserver, wanted: Wanted): Promise<Record<string, JsonObject>> {
  const claims = flatten(wanted).filter(([userId]) => isUserId(userId) && server.isLocal(userId));
  const claimed = claims.length > 0 ? await server.submit(claimKeys, claims) : [];
  return nest(
    claimed.map(({ userId, deviceId, keyId, keyJson }) => [userId, deviceId, { [keyId]: parseJson(keyJson) as Json }]),
  );
}

export async function claimAnyKeys(server: Homeserver, wanted: Wanted, timeoutMs?: number): Promise<JsonObject> {
  const found = await claimLocalKeys(server, wanted);
  const byServer = remoteUsersByServer(server, Object.keys(wanted));
  const failures = await askEach(server, [...byServer.keys()], timeoutMs, async (destination, leftMs) => {
    const userIds = byServer.get(destination) ?? [];
    const one_time_keys = Object.fromEntries(userIds.map((userId) => [userId, wanted[userId]]));
    const answer = await askAboutUsers(server, destination, 'claim', { one_time_keys }, leftMs);
    for (const userId of userIds) {
      const keys = asObject(own(asObject(answer.one_time_keys), userId));
      if (keys && Object.keys(keys).length > 0) found[userId] = keys;
    }
  });
  return { one_time_keys: found, failures };
}
