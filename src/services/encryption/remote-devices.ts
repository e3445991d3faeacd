import { dropRemoteDevices, keepRemoteDevices, MAX_KEPT_LIST_BYTES } from '../../ingest/deciders/remote-devices.js';
import { stringifyJson } from '../../matrix/canonical-json.js';
import { asStreamId, type DeviceList, listInDevices } from '../../matrix/device-list.js';
import { MatrixError } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { asObject } from '../../matrix/json.js';
import { joinedRooms } from '../../projections/views/device-lists.js';
import { isUpToDate, keptDevices, lastKeyChange } from '../../projections/views/remote-devices.js';
import { memberCounts, roomJoined } from '../../projections/views/room-joined.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from '../peers/client.js';
import { SharedRooms } from './shared-rooms.js';

/** An update that is lost shows only when a later one comes, so even a quiet list is fetched again. */
const MAX_AGE_MS = 7 * 86_400_000;
const RESYNC_TIMEOUT_MS = 20_000;
const MAX_RESYNCS = 200;
/** In a larger room, a member's list is fetched only once a client has wanted it. */
const SMALL_ROOM_MEMBERS = 1000;

/** `unfollowed`: the user shares no room with this server, which is then told of no change. */
export type Standing = 'current' | 'stale' | 'unfollowed';

/** Tells how far remote users' kept lists can be trusted. One serves one query. */
export class Standings {
  readonly #residentSince = new Map<string, Promise<number>>();

  constructor(readonly server: Homeserver) {}

  async of(userId: string): Promise<Standing> {
    const { views } = this.server;
    // Read first, so that an update that comes meanwhile does not make the list look stale.
    const changedAt = await lastKeyChange(views, userId);
    const [kept, rooms] = await Promise.all([
      views.get(keptDevices, [userId]),
      views.scan(joinedRooms, { prefix: [userId] }),
    ]);
    let sharedSince = Number.POSITIVE_INFINITY;
    for (const { key, value } of rooms) {
      sharedSince = Math.min(sharedSince, Math.max(value, await this.#inRoomSince(key[1])));
      if (sharedSince <= (kept?.askedAt ?? Number.MAX_SAFE_INTEGER)) break;
    }
    if (sharedSince === Number.POSITIVE_INFINITY) return 'unfollowed';
    // Updates came all along only if one room has been shared ever since the list was asked for.
    const isFollowed = kept && sharedSince <= kept.askedAt && Date.now() - kept.timeMs < MAX_AGE_MS;
    return isFollowed && isUpToDate(kept, changedAt) ? 'current' : 'stale';
  }

  /** A position since which this server has been in the room. Infinite if it is not. */
  #inRoomSince(roomId: string): Promise<number> {
    const { views, serverName } = this.server;
    const read = async (): Promise<number> => {
      const some = await views.scan(roomJoined, { prefix: [roomId, serverName], limit: 8 });
      const joins = await views.getMany(
        joinedRooms,
        some.map(({ key }) => [key[2], roomId] as const),
      );
      return Math.min(...joins.filter((position) => position !== undefined));
    };
    const since = this.#residentSince.get(roomId) ?? read();
    this.#residentSince.set(roomId, since);
    return since;
  }
}

/** Fetches remote users' device lists, and has them kept. */
export class RemoteDevices {
  readonly #fetching = new Map<string, { askedAt: number; list: Promise<DeviceList> }>();
  /** By user: whether another update has come meanwhile. */
  readonly #resyncing = new Map<string, boolean>();

  constructor(readonly server: Homeserver) {}

  /** A user's whole list, from their server. Callers share a request, unless a change was announced after it began. */
  async fetch(userId: string, timeoutMs: number): Promise<DeviceList> {
    const changedAt = await lastKeyChange(this.server.views, userId);
    const running = this.#fetching.get(userId);
    if (running && running.askedAt >= changedAt) return running.list;
    const askedAt = this.server.views.position;
    const list: Promise<DeviceList> = this.#ask(userId, askedAt, timeoutMs).finally(
      () => this.#fetching.get(userId)?.list === list && this.#fetching.delete(userId),
    );
    this.#fetching.set(userId, { askedAt, list });
    return list;
  }

  /** A list that cannot be recorded is still good for the query that fetched it. */
  async keep(userId: string, list: DeviceList, askedAt: number, streamId = 0): Promise<void> {
    const listJson = stringifyJson(list);
    if (Buffer.byteLength(listJson) > MAX_KEPT_LIST_BYTES) return;
    await this.server
      .submit(keepRemoteDevices, { userId, listJson, streamId, askedAt })
      .catch((err: unknown) => this.server.logger.debug({ err, userId }, 'A device list was not kept'));
  }

  /** Fetches a stale list in the background, while its server is up. One that is passed over waits for a query. */
  resync(userId: string): void {
    if (this.#resyncing.has(userId)) this.#resyncing.set(userId, true);
    if (this.#resyncing.has(userId) || this.#resyncing.size >= MAX_RESYNCS) return;
    this.#resyncing.set(userId, false);
    void this.#resync(userId)
      .catch((err: unknown) => this.server.logger.debug({ err, userId }, 'A device list could not be fetched'))
      .then(() => {
        const isAgain = this.#resyncing.get(userId);
        this.#resyncing.delete(userId);
        if (isAgain && !this.server.stopping.aborted) this.resync(userId);
      });
  }

  async #resync(userId: string): Promise<void> {
    const { server } = this;
    if ((await new Standings(server).of(userId)) !== 'stale') return;
    const rooms = [...(await server.service(SharedRooms).of(userId))].map((roomId) => [roomId] as const);
    const counts = await server.views.getMany(memberCounts, rooms);
    const isClose = counts.some((count) => count && count.joined <= SMALL_ROOM_MEMBERS);
    if (isClose || (await server.views.get(keptDevices, [userId]))) await this.fetch(userId, RESYNC_TIMEOUT_MS);
  }

  async #ask(userId: string, askedAt: number, timeoutMs: number): Promise<DeviceList> {
    const destination = serverOf(userId);
    const path = `/_matrix/federation/v1/user/devices/${encodeURIComponent(userId)}`;
    const request = { destination, path, timeoutMs, ignoreBackoff: true };
    const answer = asObject(await this.server.service(FederationClient).request({ ...request, method: 'GET' }));
    if (!answer || !Array.isArray(answer.devices))
      throw new MatrixError(502, 'M_UNKNOWN', `${destination} listed no devices`);
    const list = listInDevices(answer, userId);
    await this.keep(userId, list, askedAt, asStreamId(answer.stream_id));
    return list;
  }
}

/** Lets go of the lists of users who no longer share a room with this server, so that they can be erased. */
export async function dropUnfollowedLists(server: Homeserver, signal: AbortSignal): Promise<void> {
  const standings = new Standings(server);
  for await (const { key } of scanAll(server.views, keptDevices)) {
    if (signal.aborted) return;
    if ((await standings.of(key[0])) === 'unfollowed') await server.submit(dropRemoteDevices, { userId: key[0] });
  }
}
