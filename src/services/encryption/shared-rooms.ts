import { LRUCache } from 'lru-cache';
import { changesPresent } from '../../projections/pdu-record.js';
import { partialRoomsOf } from '../../projections/read/partial-state.js';
import { arrivalsAndDepartures, joinedRooms } from '../../projections/views/device-lists.js';
import { roomJoined, roomServers } from '../../projections/views/room-joined.js';
import type { Homeserver } from '../context/homeserver.js';

const MAX_CACHED_ROOM_IDS = 20_000;
/** For more users than this, reading the members of one's own rooms is cheaper than reading each user's rooms. */
const FEW_USERS = 50;

/** Who is in a room with whom, which decides who hears of whose devices. */
export class SharedRooms {
  readonly #rooms = new LRUCache<string, Promise<ReadonlySet<string>>>({ maxSize: MAX_CACHED_ROOM_IDS });
  readonly close: () => void;

  constructor(readonly server: Homeserver) {
    this.close = server.views.onRecords((records) => {
      for (const record of records) {
        if (!changesPresent(record)) continue;
        // The members of a large join are in earlier records, which listeners are not given.
        if (record.body.presentChange?.staged.length) this.#rooms.clear();
        for (const { stateKey } of arrivalsAndDepartures(record)) this.#rooms.delete(stateKey);
      }
    });
  }

  /** The rooms that a user of any server is joined to. */
  of(userId: string): Promise<ReadonlySet<string>> {
    const cached = this.#rooms.get(userId);
    if (cached) return cached;
    const reading = this.server.views
      .scan(joinedRooms, { prefix: [userId] })
      .then((cells) => new Set(cells.map(({ key }) => key[1])));
    this.#rooms.set(userId, reading, { size: 1 });
    reading.then(
      (rooms) => {
        if (this.#rooms.peek(userId) === reading)
          this.#rooms.set(userId, Promise.resolve(rooms), { size: rooms.size + 1 });
      },
      () => this.#rooms.delete(userId),
    );
    return reading;
  }

  async members(roomIds: Iterable<string>): Promise<Set<string>> {
    const members = new Set<string>();
    for (const roomId of roomIds) {
      for (const { key } of await this.server.views.scan(roomJoined, { prefix: [roomId] })) members.add(key[2]);
    }
    return members;
  }

  /** Those of the users who are in one of the rooms. */
  async within(roomIds: ReadonlySet<string>, userIds: readonly string[]): Promise<Set<string>> {
    if (userIds.length > Math.max(FEW_USERS, roomIds.size)) {
      const members = await this.members(roomIds);
      return new Set(userIds.filter((userId) => members.has(userId)));
    }
    const rooms = await Promise.all(userIds.map((userId) => this.of(userId)));
    return new Set(userIds.filter((_, index) => [...(rooms[index] ?? [])].some((roomId) => roomIds.has(roomId))));
  }

  /** As `of`, with the partial rooms that the user may turn out to be in. */
  async possiblyOf(userId: string): Promise<ReadonlySet<string>> {
    return new Set([...(await this.of(userId)), ...(await partialRoomsOf(this.server.views, userId))]);
  }

  /** Whether a user is in a room with any user of this server. */
  async isKnown(userId: string): Promise<boolean> {
    const keys = [...(await this.of(userId))].map((roomId) => [roomId, this.server.serverName] as const);
    return (await this.server.views.getMany(roomServers, keys)).some(Boolean);
  }
}
