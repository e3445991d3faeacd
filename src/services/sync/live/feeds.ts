import { LRUCache } from 'lru-cache';
import { Verdict } from '../../../log/generated/types.js';
import type { LogRecord } from '../../../log/record.js';
import { isRoomId } from '../../../matrix/identifiers.js';
import type { PresentRecord } from '../../../projections/pdu-record.js';
import { changesPresent, presentChanges } from '../../../projections/pdu-record.js';
import { IGNORED_USER_LIST } from '../../../projections/views/account-data.js';
import {
  afterForgetting,
  localMembershipChanges,
  type Membership,
  memberships,
  nextMembership,
} from '../../../projections/views/memberships.js';
import { PRIVATE_RECEIPT } from '../../../projections/views/receipts.js';
import { streamTails } from '../../../projections/views/room-events.js';
import type { Homeserver } from '../../context/homeserver.js';
import { wokenByEncryption } from '../../encryption/sync.js';
import { Feed, type FeedRoom, RoomChannel } from './feed.js';

/** For the feeds that no request is using, counted in rooms. */
const IDLE_CAPACITY = 200_000;
const FEED_OVERHEAD_ROOMS = 4;
const IDLE_LIFETIME_MS = 30 * 60_000;

const ONLOOKER: Membership = { membership: 'join', eventId: '', position: 0, joinedAt: 0, leftAt: 0 };

interface Load {
  readonly done: Promise<void>;
  /** What the log did to the user's memberships while they were being read. */
  readonly missed: (() => void)[];
}

/** Keeps the feeds of the users who sync on this node level with the log. A record costs only those it concerns. */
export class Feeds {
  readonly #feeds = new Map<string, Feed>();
  readonly #loads = new Map<Feed, Load>();
  readonly #channels = new Map<string, RoomChannel>();
  readonly #changed = new Set<RoomChannel>();
  readonly #idle = new LRUCache<string, Feed>({
    maxSize: IDLE_CAPACITY,
    sizeCalculation: ({ rooms }) => Math.min(rooms.size + FEED_OVERHEAD_ROOMS, IDLE_CAPACITY),
    ttl: IDLE_LIFETIME_MS,
    disposeAfter: (feed, _, reason) => reason !== 'delete' && this.#close(feed),
  });
  readonly #purge = setInterval(() => this.#idle.purgeStale(), IDLE_LIFETIME_MS).unref();
  readonly #stopListening: () => void;

  constructor(readonly server: Homeserver) {
    this.#stopListening = server.views.onRecords((records) => {
      if (this.#feeds.size > 0) for (const record of records) this.#hear(record);
    });
  }

  /** The feed of a user or a room, which is kept until `release`. */
  async hold(owner: string): Promise<Feed> {
    const feed = this.#feeds.get(owner) ?? this.#open(owner);
    if (feed.holders++ === 0) this.#idle.delete(owner);
    const load = this.#loads.get(feed);
    if (load) await load.done;
    return feed;
  }

  release(feed: Feed): void {
    if (--feed.holders === 0 && !feed.closed) this.#idle.set(feed.owner, feed);
  }

  /** Notes news for a room's joined members. They are told a turn later, so that acknowledgements go out first. */
  touchRoom(roomId: string): void {
    const channel = this.#channels.get(roomId);
    if (!channel?.armed.size) return;
    if (this.#changed.size === 0) setImmediate(() => this.flush());
    this.#changed.add(channel);
  }

  touchUser(userId: string, roomId?: string): void {
    const feed = this.#feeds.get(userId);
    feed?.touch(roomId ? feed.rooms.get(roomId) : undefined);
  }

  flush(): void {
    for (const { armed } of this.#changed) {
      for (const room of armed) room.feed.touch(room);
      armed.clear();
    }
    this.#changed.clear();
  }

  close(): void {
    this.#stopListening();
    clearInterval(this.#purge);
  }

  #hear(record: LogRecord): void {
    if (changesPresent(record)) {
      this.#hearEvent(record);
      return;
    }
    if (record.type === 'GivenStateChecked' && record.body.completes) this.touchRoom(record.body.roomId);
    else if (
      record.type === 'PushRulesSet' ||
      (record.type === 'AccountDataSet' && record.body.type === IGNORED_USER_LIST)
    )
      this.#touchAllRooms(record.body.userId);
    else if (record.type === 'AccountDataSet' || record.type === 'ThreadSubscriptionSet')
      this.touchUser(record.body.userId, record.body.roomId);
    else if (record.type === 'ReceiptSet') {
      const { type, userId, roomId } = record.body;
      if (type === PRIVATE_RECEIPT) this.touchUser(userId, roomId);
      else this.touchRoom(roomId);
    } else if (record.type === 'RoomForgotten') {
      this.#whenLoaded(record.body.userId, ({ rooms }) => {
        const room = rooms.get(record.body.roomId);
        if (room && room.own.position < record.position) room.own = afterForgetting(room.own);
      });
    } else if (record.type === 'DeviceRemoved') {
      const feed = this.#feeds.get(record.body.userId);
      if (feed) feed.deviceRemovedAt = record.position;
      feed?.touch();
    }
    const woken = wokenByEncryption(this.server, record);
    if (woken) this.touchUser(woken.userId);
    void woken?.roomIds?.then((roomIds) => {
      for (const roomId of roomIds) this.touchRoom(roomId);
    });
  }

  #hearEvent(record: PresentRecord): void {
    const { roomId, presentChange } = record.body;
    const event = record.type === 'PduRecorded' ? record.body : undefined;
    const isNews = record.type === 'PduRecorded' ? event?.verdict === Verdict.ACCEPTED : record.body.last;
    const channel = this.#channels.get(roomId);
    if (channel && isNews) {
      channel.eventAt = record.position;
      if (presentChanges(record).some(({ type }) => type === 'm.room.encryption'))
        channel.encryptionAt = record.position;
      this.touchRoom(roomId);
    }
    if (presentChange?.staged.length) {
      // This process started in the middle of so large a change, and only the views know all of it.
      for (const feed of this.#feeds.values()) this.#close(feed);
    } else if (presentChange || event?.outOfBand) {
      for (const change of localMembershipChanges(record, this.server.serverName)) {
        this.#whenLoaded(change.userId, (feed) => {
          const before = feed.rooms.get(roomId)?.own;
          if (before && before.position >= record.position) return;
          this.#setMembership(feed, roomId, nextMembership(before, record, change));
        });
      }
    }
  }

  /** A user's rules and ignore list decide their unread counts everywhere. */
  #touchAllRooms(userId: string): void {
    const feed = this.#feeds.get(userId);
    for (const room of feed?.rooms.values() ?? []) feed?.touch(room);
    feed?.touch();
  }

  #whenLoaded(userId: string, apply: (feed: Feed) => void): void {
    const feed = this.#feeds.get(userId);
    const load = feed && this.#loads.get(feed);
    if (load) load.missed.push(() => apply(feed));
    else if (feed) apply(feed);
  }

  #setMembership(feed: Feed, roomId: string, own: Membership): void {
    const room = feed.rooms.get(roomId) ?? feed.add(roomId, own);
    room.own = own;
    if (own.membership !== 'join') this.#unsubscribe(room);
    else if (!room.channel) {
      room.channel = this.#channels.get(roomId) ?? new RoomChannel(roomId);
      room.channel.subscribers++;
      this.#channels.set(roomId, room.channel);
    }
    feed.touch(room);
  }

  #unsubscribe(room: FeedRoom): void {
    const { channel } = room;
    if (!channel) return;
    room.channel = undefined;
    channel.armed.delete(room);
    if (--channel.subscribers === 0) this.#channels.delete(room.roomId);
  }

  #open(owner: string): Feed {
    const feed = new Feed(owner);
    this.#feeds.set(owner, feed);
    const missed: Load['missed'] = [];
    const done = this.#load(feed, missed)
      .catch((error) => {
        this.#close(feed);
        throw error;
      })
      .finally(() => this.#loads.delete(feed));
    this.#loads.set(feed, { done, missed });
    return feed;
  }

  async #load(feed: Feed, missed: Load['missed']): Promise<void> {
    const { views } = this.server;
    const rows = await views.scan(memberships, { prefix: [feed.owner] });
    if (feed.closed) return;
    if (isRoomId(feed.owner)) this.#setMembership(feed, feed.owner, ONLOOKER);
    for (const { key, value } of rows) this.#setMembership(feed, key[1], value);
    // A channel hears of events from when it is made, so its past is read after that.
    do {
      for (const apply of missed.splice(0)) apply();
      const channels = [...feed.rooms.values()].flatMap(({ channel }) => (channel?.eventAt === 0 ? [channel] : []));
      const tails = await views.getMany(
        streamTails,
        channels.map(({ roomId }) => [roomId] as const),
      );
      for (const [index, channel] of channels.entries()) {
        channel.eventAt = Math.max(
          channel.eventAt,
          tails[index]?.entries.at(-1)?.[0] ?? 0,
          tails[index]?.mendedAt?.at(-1) ?? 0,
        );
      }
    } while (missed.length > 0 && !feed.closed);
    this.#loads.delete(feed);
  }

  #close(feed: Feed): void {
    if (feed.closed) return;
    feed.closed = true;
    this.#feeds.delete(feed.owner);
    this.#idle.delete(feed.owner);
    for (const room of feed.rooms.values()) this.#unsubscribe(room);
    feed.touch();
  }
}
