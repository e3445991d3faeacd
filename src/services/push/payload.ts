import type { JsonObject } from '../../matrix/json.js';
import { tweaksOf } from '../../matrix/push/evaluate.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { memberships } from '../../projections/views/memberships.js';
import type { Pusher } from '../../projections/views/push.js';
import type { Homeserver } from '../context/homeserver.js';
import { type Alert, preferencesOf } from './judge.js';
import { namesFor } from './names.js';
import { countUnread, sumOf } from './unread.js';

/** A user's unread notifications in all rooms, and one for each invite. */
export async function badgeOf(server: Homeserver, userId: string): Promise<number> {
  const preferences = await preferencesOf(server, userId);
  const counts = await Promise.all(
    (await server.views.scan(memberships, { prefix: [userId] })).map(async ({ key, value }) => {
      if (value.membership === 'invite') {
        const invite = await server.rooms.event(value.eventId);
        return Number(invite !== undefined && !preferences.ignored.has(invite.pdu.sender));
      }
      if (value.membership !== 'join') return 0;
      return sumOf((await countUnread(server, preferences, key[1], server.views.position)).values()).notification_count;
    }),
  );
  return counts.reduce((sum, count) => sum + count, 0);
}

function deviceOf({ details: { app_id, pushkey, data }, setAtMs }: Pusher): JsonObject {
  return { app_id, pushkey, pushkey_ts: Math.floor(setAtMs / 1000), data: { ...data, url: undefined } };
}

export const badgePayload = (pusher: Pusher, unread: number): JsonObject => ({
  // Older gateways insist on these three.
  id: '',
  type: null,
  sender: '',
  prio: 'low',
  counts: { unread },
  devices: [deviceOf(pusher)],
});

export async function eventPayload(
  server: Homeserver,
  { userId, pusher }: { userId: string; pusher: Pusher },
  event: StoredEvent,
  alert: Alert,
  unread: number,
): Promise<JsonObject> {
  const { type, sender, content, state_key } = event.pdu;
  const tweaks = tweaksOf(alert.actions);
  const brief = {
    event_id: event.eventId,
    room_id: event.roomId,
    // Only the device can tell how urgent an encrypted event is.
    prio: type === 'm.room.encrypted' || alert.highlight || tweaks.sound ? 'high' : 'low',
    counts: { unread },
  };
  if (pusher.details.data.format === 'event_id_only') return { ...brief, devices: [deviceOf(pusher)] };
  const isMembership = type === 'm.room.member' && state_key !== undefined;
  return {
    ...brief,
    ...(await namesFor(server, userId, event)),
    id: event.eventId,
    type,
    sender,
    content,
    membership: isMembership ? content.membership : undefined,
    user_is_target: isMembership ? state_key === userId : undefined,
    devices: [{ ...deviceOf(pusher), tweaks: { highlight: false, ...tweaks } }],
  };
}
