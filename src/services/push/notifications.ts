import type { JsonObject } from '../../matrix/json.js';
import { Viewer } from '../../projections/read/viewer.js';
import { type Membership, memberships } from '../../projections/views/memberships.js';
import { outlines, outlineTails } from '../../projections/views/outlines.js';
import { MAIN_THREAD, NOTHING_READ, readMarks } from '../../projections/views/read-marks.js';
import { turnBudget } from '../../support/turn-budget.js';
import type { Homeserver } from '../context/homeserver.js';
import { Judge, type Notification, type Preferences, preferencesOf } from './judge.js';
import { Reading } from './reading.js';

export interface NotificationPage {
  /** Only notifications before this position. */
  readonly before: number;
  readonly limit: number;
  readonly onlyHighlights: boolean;
}

type Listed = Notification & { readonly read: boolean };

/** The newest of a room's notifications after a position: `limit` or more, if it has so many. */
async function inJoinedRoom(judge: Judge, own: Membership, page: NotificationPage, after: number): Promise<Listed[]> {
  const { preferences, roomId } = judge;
  const { views } = judge.server;
  const tail = await views.get(outlineTails, [roomId]);
  if (!tail) return [];
  const marks = (await views.get(readMarks, [preferences.userId, roomId])) ?? NOTHING_READ;
  const reading = new Reading(preferences.userId, marks, own.joinedAt);
  const floor = Math.max(after, own.joinedAt);
  const found: Listed[] = [];
  for (let index = tail.chunks; index >= 0 && found.length < page.limit; index--) {
    const entries = index === tail.chunks ? tail.entries : ((await views.get(outlines.column, [roomId, index])) ?? []);
    await turnBudget.spent();
    reading.noteOwn(entries);
    for (const one of await judge.notifications(entries.filter(([at]) => at > floor && at < page.before))) {
      await reading.recall(views, roomId, [one.thread]);
      if (one.highlight || !page.onlyHighlights)
        found.push({ ...one, read: one.position <= reading.markOf(one.thread) });
    }
    if ((entries[0]?.[0] ?? 0) <= floor) break;
  }
  return found;
}

async function forInvite(judge: Judge, own: Membership, page: NotificationPage): Promise<Listed[]> {
  const invite = await judge.server.rooms.event(own.eventId);
  const alert = invite && invite.position < page.before ? await judge.alert(invite) : undefined;
  if (!invite || !alert || (page.onlyHighlights && !alert.highlight)) return [];
  return [{ ...alert, position: invite.position, thread: MAIN_THREAD, read: false }];
}

async function newest(server: Homeserver, preferences: Preferences, page: NotificationPage): Promise<Listed[]> {
  let found: Listed[] = [];
  for (const { key, value: own } of await server.views.scan(memberships, { prefix: [preferences.userId] })) {
    if (own.membership !== 'join' && own.membership !== 'invite') continue;
    const judge = await Judge.open(server, preferences, key[1], own);
    const oldest = found[page.limit - 1]?.position ?? 0;
    const more = await (own.membership === 'join'
      ? inJoinedRoom(judge, own, page, oldest)
      : forInvite(judge, own, page));
    found = [...found, ...more].sort((a, b) => b.position - a.position).slice(0, page.limit);
  }
  return found;
}

/** The answer to `/notifications`: the newest first, in the rooms that the user is in or invited to. */
export async function listNotifications(
  server: Homeserver,
  { userId, deviceId }: { userId: string; deviceId: string },
  page: NotificationPage,
): Promise<JsonObject> {
  const found = await newest(server, await preferencesOf(server, userId), { ...page, limit: page.limit + 1 });
  const viewer = new Viewer(server.rooms, userId, deviceId);
  const notifications: JsonObject[] = [];
  for (const { position, actions, read } of found.slice(0, page.limit)) {
    const [event] = await server.rooms.eventsAt([position]);
    if (!event) continue;
    const isOwnInvite = event.pdu.type === 'm.room.member' && event.pdu.state_key === userId;
    const [shown] = await viewer.present(isOwnInvite ? [event] : await viewer.visible([event]), { omitRoomId: true });
    const ts = event.pdu.origin_server_ts;
    if (shown)
      notifications.push({ room_id: event.roomId, event: shown, actions: [...actions], read, ts, profile_tag: null });
  }
  const last = found.length > page.limit ? found[page.limit - 1] : undefined;
  return { notifications, next_token: last ? String(last.position) : null };
}
