import type { JsonObject } from '../../../matrix/json.js';
import type { PresentRecord } from '../../../projections/pdu-record.js';
import { changesPresent, memberChanges } from '../../../projections/pdu-record.js';
import { isJoined } from '../../../projections/read/joined.js';
import { inSlices } from '../../../support/slices.js';
import { Topic } from '../../context/bus.js';
import type { Homeserver } from '../../context/homeserver.js';
import { SharedRooms } from '../../encryption/shared-rooms.js';
import type { SyncCursor } from '../cursor.js';
import { ChangeJournal } from './change-journal.js';
import { EphemeralClock, stampAt } from './clock.js';
import type { OwnRoom } from './feed.js';
import { Feeds } from './feeds.js';
import { type PresenceClaim, type PresenceState, UserPresence } from './user-presence.js';

const SWEEP_EVERY_MS = 10_000;
/** How long a device stays present after its request would have ended. */
const GRACE_MS = 60_000;
/** A sync that would prolong a claim by less than this is not worth telling the other nodes. */
const RENEWAL_MS = 20_000;
const FORGET_AFTER_MS = 24 * 3600_000;
const MAX_REMOTE_USERS = 50_000;

const presenceTopic = new Topic<PresenceClaim & { readonly stamp: number }>('presence');

interface RoomPresence {
  readonly members: Set<UserPresence>;
  readonly journal: ChangeJournal<string, number>;
}

/** The presence of every user that this node has heard of. Every node hears each claim, and lets it lapse by itself. */
export class Presence {
  readonly users = new Map<string, UserPresence>();
  /** Hear of every change that others would see. */
  readonly listeners = new Set<(user: UserPresence) => void>();
  readonly #rooms = new Map<string, RoomPresence>();
  readonly #sweeper = setInterval(() => this.sweep(Date.now()), SWEEP_EVERY_MS).unref();
  readonly #stops: (() => void)[];

  constructor(readonly server: Homeserver) {
    this.#stops = [
      server.bus.subscribe(presenceTopic, (claim) => this.#apply(claim, claim.stamp)),
      server.views.onRecords((records) => {
        if (this.users.size === 0) return;
        for (const record of records) {
          if (changesPresent(record)) this.#followMembers(record);
          else if (record.type === 'AccountDeactivated') this.#deactivate(record.body.userId, record.timeMs);
        }
      }),
    ];
  }

  /** Resolves once those who share a room with the user can see it. */
  claim(claim: PresenceClaim): Promise<void> | undefined {
    if (!this.server.settings.presence) return undefined;
    this.server.bus.publish(presenceTopic, { ...claim, stamp: this.server.service(EphemeralClock).propose() });
    return this.users.get(claim.userId)?.placing;
  }

  /** A device is syncing, for this long at most. */
  syncing(userId: string, deviceId: string, state: PresenceState, timeoutMs: number): Promise<void> | undefined {
    if (state === 'offline') return undefined;
    const nowMs = Date.now();
    const untilMs = nowMs + timeoutMs + GRACE_MS;
    const known = this.users.get(userId)?.claims.get(deviceId);
    if (known?.state === state && known.untilMs > untilMs - RENEWAL_MS) return undefined;
    return this.claim({ userId, deviceId, state, untilMs, activeMs: state === 'online' ? nowMs : undefined });
  }

  /** The `m.presence` events of a user and of the members of their rooms that are news to a client. */
  eventsFor(userId: string, rooms: readonly OwnRoom[], since: SyncCursor | undefined): JsonObject[] {
    if (this.users.size === 0) return [];
    const news = new Set<UserPresence>();
    const self = this.users.get(userId);
    if (self && self.stamp > (since?.stamp ?? 0)) news.add(self);
    for (const { roomId, own } of rooms) {
      const room = own.membership === 'join' ? this.#rooms.get(roomId) : undefined;
      if (!room) continue;
      if (!since || own.joinedAt > since.position) {
        for (const member of room.members) if (member.isWorthTelling && member !== self) news.add(member);
        continue;
      }
      for (const other of room.journal.changed((stamp) => stamp > since.stamp)) {
        const member = this.users.get(other);
        if (member && member !== self && room.members.has(member)) news.add(member);
      }
    }
    return Array.from(news, (user) => ({ type: 'm.presence', sender: user.userId, content: user.content() }));
  }

  membersOf(roomId: string): Iterable<UserPresence> {
    return this.#rooms.get(roomId)?.members ?? [];
  }

  /** Ends the claims that have run out, and forgets users who have long been offline. */
  sweep(nowMs: number): void {
    for (const user of this.users.values()) {
      const lapsedMs = user.lapse(nowMs);
      if (lapsedMs !== undefined) this.#announce(user, stampAt(lapsedMs));
      if (user.isWorthTelling && (user.state !== 'offline' || this.server.isLocal(user.userId))) continue;
      if (user.placing || stampAt(nowMs - FORGET_AFTER_MS) < user.stamp) continue;
      for (const roomId of user.roomIds) this.#leave(user, roomId);
      this.users.delete(user.userId);
    }
  }

  close(): void {
    for (const stop of this.#stops) stop();
    clearInterval(this.#sweeper);
  }

  #apply(claim: PresenceClaim, stamp: number): void {
    let user = this.users.get(claim.userId);
    if (!user) {
      if (this.users.size >= MAX_REMOTE_USERS && !this.server.isLocal(claim.userId)) return;
      user = new UserPresence(claim.userId);
      this.users.set(user.userId, user);
      user.placing = this.#place(user, stamp);
    }
    if (user.take(claim) && !user.placing) this.#announce(user, stamp);
  }

  /** Finds the rooms of a user who is new here. From then on the log keeps them up to date. */
  async #place(user: UserPresence, stamp: number): Promise<void> {
    try {
      let roomIds: ReadonlySet<string>;
      do {
        user.moved = false;
        roomIds = await this.server.service(SharedRooms).of(user.userId);
      } while (user.moved);
      for (const roomId of roomIds) this.#enter(user, roomId);
      this.#announce(user, stamp);
    } catch (err) {
      this.users.delete(user.userId);
      this.server.logger.debug({ err }, "A user's presence was dropped");
    }
    user.placing = undefined;
  }

  #announce(user: UserPresence, proposed: number): void {
    user.stamp = this.server.service(EphemeralClock).accept(proposed);
    for (const roomId of user.roomIds) this.#tellRoom(user, roomId, user.stamp);
    this.server.service(Feeds).touchUser(user.userId);
    for (const listener of this.listeners) listener(user);
  }

  #tellRoom({ userId }: UserPresence, roomId: string, stamp: number): void {
    this.#rooms.get(roomId)?.journal.note(userId, stamp);
    this.server.service(Feeds).touchRoom(roomId);
  }

  #followMembers(record: PresentRecord): void {
    const { roomId, presentChange } = record.body;
    if (presentChange?.staged.length) {
      this.#rereadMembers(roomId).catch((err) => this.server.logger.debug({ err }, "A room's presence is incomplete"));
    }
    for (const { stateKey, membership } of memberChanges(record)) {
      const user = this.users.get(stateKey);
      if (!user) continue;
      if (user.placing) user.moved = true;
      else if (membership !== 'join') this.#leave(user, roomId);
      else if (!user.roomIds.has(roomId)) {
        this.#enter(user, roomId);
        if (user.isWorthTelling)
          this.#tellRoom(user, roomId, this.server.service(EphemeralClock).accept(stampAt(record.timeMs)));
      }
    }
  }

  /** After a change so large that its record does not list the members. */
  async #rereadMembers(roomId: string): Promise<void> {
    const reread = async (user: UserPresence): Promise<void> => {
      if (!(await isJoined(this.server.views, roomId, user.userId))) return this.#leave(user, roomId);
      if (user.roomIds.has(roomId)) return;
      this.#enter(user, roomId);
      if (user.isWorthTelling) this.#announce(user, stampAt(Date.now()));
    };
    await inSlices([...this.users.values()], async (slice) => void (await Promise.all(slice.map(reread))));
  }

  #deactivate(userId: string, timeMs: number): void {
    const user = this.users.get(userId);
    user?.claims.clear();
    if (user) this.#apply({ userId, deviceId: '', state: 'offline', untilMs: 0, statusMsg: '' }, stampAt(timeMs));
  }

  #enter(user: UserPresence, roomId: string): void {
    const room = this.#rooms.get(roomId) ?? { members: new Set(), journal: new ChangeJournal() };
    this.#rooms.set(roomId, room);
    room.members.add(user);
    user.roomIds.add(roomId);
  }

  #leave(user: UserPresence, roomId: string): void {
    const members = this.#rooms.get(roomId)?.members;
    user.roomIds.delete(roomId);
    if (members?.delete(user) && members.size === 0) this.#rooms.delete(roomId);
  }
}
