import { asString, type JsonObject } from '../../matrix/json.js';
import { tweaksOf } from '../../matrix/push/evaluate.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { memberships } from '../../projections/views/memberships.js';
import type { Pusher } from '../../projections/views/push.js';
import type { Homeserver } from '../context/homeserver.js';
import { type Alert, preferencesOf } from './judge.js';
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
  const room = await server.rooms.atEvent(event, 'before');
  const [name, alias, member] = await Promise.all([
    room?.get('m.room.name'),
    room?.get('m.room.canonical_alias'),
    room?.get('m.room.member', sender),
  ]);
  return {
    ...brief,
    type,
    sender,
    content,
    sender_display_name: asString(member?.pdu.content.displayname),
    room_name: asString(name?.pdu.content.name),
    room_alias: asString(alias?.pdu.content.alias),
    user_is_target: type === 'm.room.member' ? state_key === userId : undefined,
    devices: [{ ...deviceOf(pusher), tweaks }],
  };
}
