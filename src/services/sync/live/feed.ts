import type { Membership } from '../../../projections/views/memberships.js';
import type { SyncCursor } from '../cursor.js';
import { ChangeJournal } from './change-journal.js';

/** Moving this many rooms one by one costs less than sorting a long list again. */
const FEW_ROOMS = 16;

/** What all the feeds of a room's joined members share. */
export class RoomChannel {
  /** Of the room's last accepted event. */
  eventAt = 0;
  subscribers = 0;
  /** The feeds that have yet to hear of a change. One that has heard costs nothing more until it is read. */
  readonly armed = new Set<FeedRoom>();
  /** Of the last change to the room's encryption that the channel has heard of. */
  encryptionAt = 0;

  constructor(readonly roomId: string) {}
}

export interface RoomTraits {
  /** They hold until the membership or the room's encryption changes after this position. */
  readonly at: number;
  readonly encrypted: boolean;
  readonly type: string | null;
  /** Of the member event, unless the user is joined. */
  readonly sender: string | undefined;
}

export class FeedRoom {
  /** Set while the user is joined. */
  channel: RoomChannel | undefined;
  /** Nothing in the room has changed after this. */
  changedAt: Mark = { position: 0, stamp: 0 };
  /** Kept by sliding sync, whose lists filter on them. */
  traits: RoomTraits | undefined;

  constructor(
    readonly feed: Feed,
    readonly roomId: string,
    public own: Membership,
  ) {}

  /** The position of the last thing in the room that the user may see. */
  get activeAt(): number {
    return Math.max(this.channel?.eventAt ?? 0, this.own.position);
  }
}

/** A room and the user's membership of it, fixed at one position. */
export interface OwnRoom {
  readonly roomId: string;
  readonly own: Membership;
}

export type Mark = Pick<SyncCursor, 'position' | 'stamp'>;

/** One user's rooms in memory, level with the log, and which of them changed when. */
export class Feed {
  readonly rooms = new Map<string, FeedRoom>();
  /** Goes up with everything that may be news to the user. */
  version = 0;
  /** How many requests are using the feed. */
  holders = 0;
  /** The feed no longer follows the log, and its holders need a new one. */
  closed = false;
  /** Of the last removal of one of the user's devices that the feed has heard of. */
  deviceRemovedAt = 0;
  readonly waiters = new Set<() => void>();
  readonly #heard = new Set<FeedRoom>();
  readonly #journal = new ChangeJournal<FeedRoom, Mark>();
  readonly #byActivity: FeedRoom[] = [];
  /** The rooms that may be out of place in that list. It takes one more than `FEW_ROOMS`, and no more. */
  readonly #moved = new Set<FeedRoom>();

  /** The owner is a user, or a room for those who peek into it. */
  constructor(readonly owner: string) {}

  add(roomId: string, own: Membership): FeedRoom {
    const room = new FeedRoom(this, roomId, own);
    this.rooms.set(roomId, room);
    this.#byActivity.push(room);
    return room;
  }

  /** Notes news, in one room or in none. */
  touch(room?: FeedRoom): void {
    if (room) this.#heard.add(room);
    this.version++;
    for (const wake of this.waiters) wake();
  }

  /** Files what has been heard under the present, and listens to those rooms again. */
  settle(now: Mark): void {
    for (const room of this.#heard) {
      this.#journal.note(room, now);
      room.changedAt = now;
      room.channel?.armed.add(room);
      if (this.#moved.size <= FEW_ROOMS) this.#moved.add(room);
    }
    this.#heard.clear();
  }

  /** Every room that has changed after the mark, and perhaps others. */
  changedAfter(since: Mark): Set<FeedRoom> {
    return this.#journal.changed(({ position, stamp }) => position > since.position || stamp > since.stamp);
  }

  /** The most recently active first. */
  byActivity(): readonly FeedRoom[] {
    const list = this.#byActivity;
    if (this.#moved.size > FEW_ROOMS) list.sort((a, b) => b.activeAt - a.activeAt);
    else {
      for (const room of this.#moved) list.splice(list.indexOf(room), 1);
      for (const room of this.#moved) {
        const next = list.findIndex(({ activeAt }) => activeAt < room.activeAt);
        list.splice(next < 0 ? list.length : next, 0, room);
      }
    }
    this.#moved.clear();
    return list;
  }
}

export const ownRoomsOf = (rooms: Iterable<FeedRoom>): OwnRoom[] =>
  Array.from(rooms, ({ roomId, own }) => ({ roomId, own }));
