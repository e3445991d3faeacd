import { isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asArray, asString, isObject } from '../../../matrix/json.js';
import { partialRoomsOf } from '../../../projections/read/partial-state.js';
import { SharedRooms } from '../../../services/encryption/shared-rooms.js';
import { JoinsUnderWay } from '../../../services/federation/receive/joins-under-way.js';
import { Presence } from '../../../services/sync/live/presence.js';
import {
  MAX_STATUS_CHARACTERS,
  PRESENCE_STATES,
  REMOTE_LIFETIME_MS,
} from '../../../services/sync/live/user-presence.js';
import { within } from '../../../support/within.js';
import { EduHandler } from '../edu-handler.js';

const MAX_UPDATES = 500;
const WAIT_FOR_JOINS_MS = 3000;

export const presenceEdu = new EduHandler('m.presence', async (server, origin, content) => {
  if (!server.settings.presence) return;
  const everyone = server.service(Presence);
  const isKnown = async (userId: string): Promise<boolean> =>
    everyone.users.has(userId) ||
    (await server.service(SharedRooms).isKnown(userId)) ||
    (await partialRoomsOf(server.views, userId)).length > 0;
  const joins = server.service(JoinsUnderWay).allEnded();
  let joining: Promise<unknown> | undefined;
  for (const update of asArray(content.push).slice(0, MAX_UPDATES).filter(isObject)) {
    const { user_id: userId, last_active_ago: ago } = update;
    const state = PRESENCE_STATES.find((known) => known === update.presence);
    if (!state || !isUserId(userId) || serverOf(userId) !== origin || server.isLocal(userId)) continue;
    if (!(await isKnown(userId))) {
      // A server tells of its users as soon as it accepts a join, which may not be recorded here yet.
      if (!joins) continue;
      joining ??= within(WAIT_FOR_JOINS_MS, joins);
      await joining;
      if (!(await isKnown(userId))) continue;
    }
    const nowMs = Date.now();
    await everyone.claim({
      userId,
      deviceId: '',
      state,
      untilMs: nowMs + REMOTE_LIFETIME_MS,
      activeMs: typeof ago === 'number' && ago >= 0 && ago < nowMs ? nowMs - ago : undefined,
      statusMsg: Array.from(asString(update.status_msg) ?? '')
        .slice(0, MAX_STATUS_CHARACTERS)
        .join(''),
    });
  }
});
