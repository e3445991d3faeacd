import { MatrixError } from '../../../matrix/errors.js';
import { asArray, type JsonObject } from '../../../matrix/json.js';
import { Viewer } from '../../../projections/read/viewer.js';
import { accountData, GLOBAL, ignoredUsers } from '../../../projections/views/account-data.js';
import { inSlices } from '../../../support/slices.js';
import type { Homeserver } from '../../context/homeserver.js';
import { PushSync } from '../../push/sync.js';
import { type Resumption, resumeFrom, tokenOf } from '../cursor.js';
import { longPoll, type Poll } from '../live/long-poll.js';
import { Progress, SlidingConnections, unknownPos } from './connections.js';
import { extensionsOf } from './extensions.js';
import { listedRoomsOf, windowOf } from './lists.js';
import type { SlidingRequest } from './request.js';
import { needsData, roomData } from './room-data.js';

async function directRoomsOf({ views }: Homeserver, userId: string): Promise<Set<string>> {
  const direct = await views.get(accountData, [userId, GLOBAL, 'm.direct']);
  return new Set(
    Object.values(direct?.content ?? {})
      .flatMap(asArray)
      .filter((roomId) => typeof roomId === 'string'),
  );
}

/** A client recovers from `M_UNKNOWN_POS`, so that is also the answer to a token from another server. */
async function resume(server: Homeserver, pos: string): Promise<Resumption> {
  const resumed = await resumeFrom(server, pos).catch((error) => {
    throw error instanceof MatrixError && error.status === 400 ? unknownPos() : error;
  });
  if (!resumed.since) throw unknownPos();
  return resumed;
}

/** The answer to simplified sliding sync. */
export async function slidingSync(
  server: Homeserver,
  userId: string,
  request: SlidingRequest,
  pos: string | undefined,
  poll: Poll,
): Promise<JsonObject> {
  const { deviceId } = poll;
  const resumed = pos ? await resume(server, pos) : undefined;
  const since = resumed?.since;
  const connection = server.service(SlidingConnections).open([userId, deviceId, request.conn_id ?? ''], resumed?.extra);
  const base = connection.id;
  const wantsRooms = Object.keys({ ...request.lists, ...request.room_subscriptions }).length > 0;

  const last = await longPoll(server, userId, since ? poll : { ...poll, timeoutMs: 0 }, async (feed, now) => {
    const all = wantsRooms ? listedRoomsOf(feed) : [];
    const [ignored, push, directRooms] = await Promise.all([
      ignoredUsers(server.views, userId),
      PushSync.open(server, userId),
      directRoomsOf(server, userId),
    ]);
    const [viewer, progress] = [new Viewer(server.rooms, userId, deviceId), new Progress()];
    const context = { server, userId, deviceId, viewer, push, ignored, directRooms, since, now, connection, progress };
    const { lists, window } = await windowOf(context, request, all);
    const rooms: JsonObject = {};
    const stale = window.filter(({ room, config }) => needsData(context, room, config));
    await inSlices(stale, async (slice) => {
      const entries = await Promise.all(slice.map(({ room, config }) => roomData(context, room, config)));
      for (const [index, { room }] of slice.entries()) if (entries[index]) rooms[room.roomId] = entries[index];
    });
    const extensions = await extensionsOf(context, request.extensions ?? {}, window, rooms);
    return {
      isNews: extensions.isNews || Object.keys(rooms).length > 0,
      answer: { now, progress, body: { lists, rooms, extensions: extensions.answer } },
    };
  });
  const answerId = connection.offer(base, last.progress);
  server.service(SlidingConnections).keep(connection);
  return { pos: tokenOf(last.now, answerId), txn_id: request.txn_id ?? undefined, ...last.body };
}
