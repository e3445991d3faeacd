import { forbidden } from '../../matrix/errors.js';
import { SyncFilter } from '../../matrix/filter.js';
import { isRoomId } from '../../matrix/identifiers.js';
import { asArray, asObject, isObject, type Json, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { historyVisibilityOf } from '../../matrix/visibility.js';
import { isJoined } from '../../projections/read/joined.js';
import { RoomStream } from '../../projections/read/stream.js';
import { Viewer } from '../../projections/read/viewer.js';
import { GLOBAL, ignoredUsers } from '../../projections/views/account-data.js';
import { listings, OWN_NETWORK } from '../../projections/views/directory.js';
import { receiptsAfter } from '../../projections/views/receipts.js';
import type { Homeserver } from '../context/homeserver.js';
import { PushSync } from '../push/sync.js';
import { sync } from './classic/sync.js';
import { resumeFrom, type SyncCursor, tokenOf } from './cursor.js';
import type { Feed, OwnRoom } from './live/feed.js';
import { ownRoomsOf } from './live/feed.js';
import { longPoll, type Poll } from './live/long-poll.js';
import { Presence } from './live/presence.js';
import { Typing } from './live/typing.js';
import { accountDataEvents } from './streams/account-data.js';
import { receiptEvent } from './streams/receipts.js';
import { isUnwanted } from './streams/stripped-state.js';

const EVENTS_PER_ROOM = 100;

const eventsIn = (batch: Json | undefined): JsonObject[] => asArray(asObject(batch)?.events).filter(isObject);
const inRoom = (roomId: string, events: JsonObject[]): JsonObject[] =>
  events.map((event) => ({ ...event, room_id: roomId }));

/** The old form names the user in the content. */
export const oldPresence = (events: JsonObject[]): JsonObject[] =>
  events.map((event) => ({ ...event, content: { ...asObject(event.content), user_id: event.sender } }));

/** The deprecated /initialSync, from what /sync would say. */
export async function initialSync(
  server: Homeserver,
  userId: string,
  { limit, archived }: { limit: number; archived: boolean },
  poll: Poll,
): Promise<JsonObject> {
  const filter = new SyncFilter({ room: { timeline: { limit }, include_leave: archived } });
  const options = { userId, deviceId: poll.deviceId, filter, fullState: false, stateKey: 'state_after' } as const;
  const answer = parseJson(await sync(server, options, undefined, poll)) as JsonObject;
  const sections = asObject(answer.rooms) ?? {};
  const entriesOf = (name: string): [string, JsonObject][] =>
    Object.entries(asObject(sections[name]) ?? {}) as [string, JsonObject][];
  const seen = [...entriesOf('join'), ...(archived ? entriesOf('leave') : [])].map(([roomId, room]) => {
    const state = inRoom(roomId, eventsIn(room.state_after));
    const member = state.find(({ type, state_key }) => type === 'm.room.member' && state_key === userId);
    return {
      room_id: roomId,
      membership: asObject(member?.content)?.membership ?? 'leave',
      messages: {
        chunk: inRoom(roomId, eventsIn(room.timeline)),
        start: asObject(room.timeline)?.prev_batch,
        end: answer.next_batch,
      },
      state,
      account_data: eventsIn(room.account_data),
    };
  });
  const invited = entriesOf('invite').map(([roomId, room]) => {
    const invite = inRoom(roomId, eventsIn(room.invite_state)).at(-1);
    return { room_id: roomId, membership: 'invite', invite, inviter: invite?.sender };
  });
  const rooms = [...seen, ...invited];
  const listed = await server.views.getMany(
    listings,
    rooms.map(({ room_id }) => [OWN_NETWORK, room_id] as const),
  );
  return {
    end: answer.next_batch,
    rooms: rooms.map((room, index) => ({ ...room, visibility: listed[index] ? 'public' : 'private' })),
    presence: oldPresence(eventsIn(answer.presence)),
    receipts: entriesOf('join').flatMap(([roomId, room]) =>
      inRoom(roomId, eventsIn(room.ephemeral)).filter(({ type }) => type === 'm.receipt'),
    ),
    account_data: eventsIn(answer.account_data),
  };
}

/** The account data, tags and push rules that were set in a range of the log. */
async function accountDataNews(
  server: Homeserver,
  userId: string,
  rooms: readonly OwnRoom[],
  after: number,
  through: number,
): Promise<JsonObject[]> {
  const events: JsonObject[] = await accountDataEvents(server.views, [userId, GLOBAL], after, through);
  const push = await PushSync.open(server, userId);
  const rules = push.preferences.position <= through && push.rulesEvent(after);
  if (rules) events.push(rules);
  for (const { roomId } of rooms) {
    events.push(...inRoom(roomId, await accountDataEvents(server.views, [userId, roomId], after, through)));
  }
  return events;
}

/** The news in a feed, oldest first. `until` falls short of `now` if a room has more than one answer holds. */
async function newsIn(
  viewer: Viewer,
  server: Homeserver,
  feed: Feed,
  since: SyncCursor,
  now: SyncCursor,
): Promise<{ chunk: JsonObject[]; until: SyncCursor }> {
  const { userId } = viewer;
  const rooms = ownRoomsOf(feed.changedAfter(since));
  const others = oldPresence(server.service(Presence).eventsFor(userId, rooms, since));
  const ignored = await ignoredUsers(server.views, userId);
  let through = now.position;
  const news: [position: number, event: JsonObject][] = [];
  for (const { roomId, own } of rooms) {
    const stream = await RoomStream.open(server.views, roomId);
    const first = await stream.countThrough(Math.max(since.position, own.joinedAt - 1));
    const end = own.membership === 'join' ? now.position : own.leftAt;
    const positions = (await stream.slice(first, first + EVENTS_PER_ROOM)).filter((position) => position <= end);
    through = Math.min(through, positions[EVENTS_PER_ROOM - 1] ?? through);
    const events = await viewer.visible(await server.rooms.eventsAt(positions));
    if (own.position > Math.max(since.position, end) && !(await isUnwanted(server, userId, { roomId, own }))) {
      events.push(...(await server.rooms.events([own.eventId])));
    }
    for (const [index, event] of (await viewer.present(events)).entries())
      news.push([events[index]?.position ?? 0, event]);
    if (own.membership !== 'join') continue;
    const receipts = await receiptsAfter(server.views, roomId, since.position);
    const notices = [
      server.service(Typing).eventFor(roomId, since, ignored),
      receiptEvent(receipts, { userId, ignored, through }),
    ];
    others.push(...inRoom(roomId, notices.filter(isObject)));
  }
  if (feed.owner === userId) others.push(...(await accountDataNews(server, userId, rooms, since.position, through)));
  const events = news.filter(([position]) => position <= through).sort(([a], [b]) => a - b);
  const chunk = [...events.map(([, event]) => event), ...others.filter(({ sender }) => !ignored.has(sender as string))];
  return { chunk, until: { ...now, position: through } };
}

async function assertMayPeek({ views, rooms }: Homeserver, roomId: string, userId: string): Promise<void> {
  const room = isRoomId(roomId) ? await rooms.open(roomId) : undefined;
  const isOpen = historyVisibilityOf(await room?.get('m.room.history_visibility')) === 'world_readable';
  if (!isOpen && !(room && (await isJoined(views, roomId, userId)))) throw forbidden('You may not read this room');
}

/** The deprecated /events: what is new in the user's rooms, or in one room that they peek into. */
export async function eventStream(
  server: Homeserver,
  userId: string,
  { from, roomId }: { from: string | undefined; roomId: string | undefined },
  poll: Poll,
): Promise<JsonObject> {
  if (roomId !== undefined) await assertMayPeek(server, roomId, userId);
  let since = from ? (await resumeFrom(server, from)).since : undefined;
  let start = from;
  return longPoll(server, roomId ?? userId, poll, async (feed, now) => {
    start ??= tokenOf(now, 0);
    const { chunk, until } = await newsIn(
      new Viewer(server.rooms, userId, poll.deviceId),
      server,
      feed,
      since ?? now,
      now,
    );
    // The room may have been closed to the user meanwhile.
    if (roomId !== undefined && chunk.some(({ event_id }) => !event_id)) await assertMayPeek(server, roomId, userId);
    since = until;
    // This stream has no to-device messages, so its token acknowledges none.
    return {
      isNews: chunk.length > 0 || until.position < now.position,
      answer: { start, end: tokenOf(until, 0), chunk },
    };
  });
}
