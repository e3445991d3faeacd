import type { FollowerPlace } from '../../ingest/deciders/followers.js';
import { carryOverPushRules } from '../../ingest/deciders/push-rules.js';
import { asObject, asString } from '../../matrix/json.js';
import { localArrivals } from '../../projections/views/device-lists.js';
import { pushRules } from '../../projections/views/push.js';
import type { Reaction } from '../context/follower.js';
import type { Homeserver } from '../context/homeserver.js';

async function carryOver(server: Homeserver, userId: string, to: string, cursor: FollowerPlace): Promise<void> {
  if (!(await server.views.get(pushRules, [userId]))) return;
  const create = await (await server.rooms.open(to))?.get('m.room.create');
  const from = asString(asObject(create?.pdu.content.predecessor)?.room_id);
  if (from) await server.submit(carryOverPushRules, { userId, from, to, cursor });
}

/** A user who joins an upgraded room, wherever it was upgraded, keeps their rules for the old one. */
export const carryOverOnJoin: Reaction = (server, record, cursor) => {
  if (record.type !== 'PduRecorded') return undefined;
  const arrivals = localArrivals(record, server.serverName);
  if (arrivals.length === 0) return undefined;
  return Promise.all(arrivals.map((userId) => carryOver(server, userId, record.body.roomId, cursor)));
};
