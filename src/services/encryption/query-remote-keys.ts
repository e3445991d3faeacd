import { type DeviceList, listInQuery } from '../../matrix/device-list.js';
import { MatrixError } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { asObject, type JsonObject, own } from '../../matrix/json.js';
import { keptDeviceLists } from '../../projections/views/remote-devices.js';
import { inSlices } from '../../support/slices.js';
import type { Homeserver } from '../context/homeserver.js';
import { Unreachable } from '../peers/guarded-http.js';
import { federatesWith } from '../peers/server-lists.js';
import { askAboutUsers, askEach, remoteUsersByServer } from './ask-servers.js';
import { RemoteDevices, type Standing, Standings } from './remote-devices.js';

const USERS_AT_ONCE = 50;
/** `/user/devices` takes a request for each user, but gives the `stream_id` that their updates go on from. */
const MAX_SINGLE_FETCHES = 10;

interface RemoteKeys {
  readonly lists: ReadonlyMap<string, DeviceList>;
  readonly failures: JsonObject;
}

/** Current lists come from the log. A server that fails to give a newer one is named, and its last one is given. */
export async function queryRemoteKeys(
  server: Homeserver,
  wanted: Readonly<Record<string, string[]>>,
  timeoutMs: number | undefined,
): Promise<RemoteKeys> {
  const byServer = remoteUsersByServer(server, Object.keys(wanted));
  const [lists, standings] = [new Map<string, DeviceList>(), new Map<string, Standing>()];
  const [remote, judge] = [server.service(RemoteDevices), new Standings(server)];
  const readKept = async (userId: string): Promise<void> => {
    const standing = federatesWith(server.settings, serverOf(userId)) ? await judge.of(userId) : 'unfollowed';
    const list = standing === 'unfollowed' ? undefined : await server.views.get(keptDeviceLists, [userId]);
    standings.set(userId, standing);
    if (list) lists.set(userId, list);
  };
  await inSlices(
    [...byServer.values()].flat(),
    async (some) => void (await Promise.all(some.map(readKept))),
    USERS_AT_ONCE,
  );

  const isStale = (userId: string): boolean => standings.get(userId) === 'stale';
  const unsettled = (destination: string): string[] =>
    (byServer.get(destination) ?? []).filter((userId) => standings.get(userId) !== 'current');
  const fetchSingly = async (userId: string, leftMs: number): Promise<void> => {
    try {
      lists.set(userId, await remote.fetch(userId, leftMs));
      standings.set(userId, 'current');
    } catch (error) {
      // A server that refuses this question may well answer the other.
      if (!(error instanceof MatrixError) || error instanceof Unreachable) throw error;
    }
  };
  const ask = async (destination: string, leftMs: number): Promise<void> => {
    const stale = unsettled(destination).filter(isStale);
    if (stale.length <= MAX_SINGLE_FETCHES) await Promise.all(stale.map((userId) => fetchSingly(userId, leftMs)));
    const [rest, askedAt] = [unsettled(destination), server.views.position];
    if (rest.length === 0) return;
    const device_keys = Object.fromEntries(rest.map((userId) => [userId, isStale(userId) ? [] : wanted[userId]]));
    const answer = await askAboutUsers(server, destination, 'query', { device_keys }, leftMs);
    for (const userId of rest) lists.set(userId, listInQuery(answer, userId));
    const answered = rest.filter((userId) => isStale(userId) && asObject(own(asObject(answer.device_keys), userId)));
    const keep = (userId: string): Promise<void> => remote.keep(userId, listInQuery(answer, userId), askedAt);
    await inSlices(answered, async (some) => void (await Promise.all(some.map(keep))), USERS_AT_ONCE);
  };
  const destinations = [...byServer.keys()].filter((destination) => unsettled(destination).length > 0);
  return { lists, failures: await askEach(server, destinations, timeoutMs, ask) };
}
