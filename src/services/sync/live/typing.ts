import { LRUCache } from 'lru-cache';
import type { JsonObject } from '../../../matrix/json.js';
import { changesPresent, memberChanges } from '../../../projections/pdu-record.js';
import { atMost } from '../../../support/at-most.js';
import { Topic } from '../../context/bus.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { SyncCursor } from '../cursor.js';
import { EphemeralClock, stampAt } from './clock.js';
import { Feeds } from './feeds.js';

const MAX_TIMEOUT_MS = 120_000;
const MAX_ROOMS = 20_000;
const MAX_TYPISTS = 100;

export interface TypingChange {
  readonly roomId: string;
  readonly userId: string;
  /** 0 when the user has stopped. */
  readonly timeoutMs: number;
}

const typingTopic = new Topic<TypingChange & { readonly stamp: number }>('typing');

interface RoomTyping {
  readonly expiries: Map<string, NodeJS.Timeout>;
  stamp: number;
}

/** Who is typing where. Every node hears each notice, and lets it lapse by itself. */
export class Typing {
  /** Hear of every notice, repeated ones too, and of every end. */
  readonly listeners = new Set<(change: TypingChange) => void>();
  readonly #startedAt = stampAt(Date.now());
  readonly #rooms = new LRUCache<string, RoomTyping>({
    ...atMost(MAX_ROOMS),
    dispose: ({ expiries }) => {
      for (const timer of expiries.values()) clearTimeout(timer);
      this.#typists -= expiries.size;
    },
  });
  readonly #stops: (() => void)[];
  #typists = 0;

  constructor(readonly server: Homeserver) {
    this.#stops = [
      server.bus.subscribe(typingTopic, ({ stamp, ...change }) => this.#apply(change, stamp)),
      server.views.onRecords((records) => {
        if (!this.anywhere) return;
        for (const record of records) {
          if (!changesPresent(record)) continue;
          for (const { stateKey: userId, membership } of memberChanges(record)) {
            const change = { roomId: record.body.roomId, userId, timeoutMs: 0 };
            if (membership !== 'join') this.#apply(change, stampAt(record.timeMs));
          }
        }
      }),
    ];
  }

  get anywhere(): boolean {
    return this.#typists > 0;
  }

  /** The caller has checked that the user is in the room. */
  set({ roomId, userId, timeoutMs }: TypingChange): void {
    const stamp = this.server.service(EphemeralClock).propose();
    this.server.bus.publish(typingTopic, { roomId, userId, timeoutMs: Math.min(timeoutMs, MAX_TIMEOUT_MS), stamp });
  }

  /** Whether the client may still show someone as typing whom this node never knew of. */
  isLostOn(since: SyncCursor): boolean {
    return since.typing && since.stamp < this.#startedAt;
  }

  /** The room's `m.typing` event, if it is news. Without `since`, the client has seen none. */
  eventFor(roomId: string, since: SyncCursor | undefined, ignored: ReadonlySet<string>): JsonObject | undefined {
    const room = this.#rooms.peek(roomId);
    const isNews = since ? (room?.stamp ?? 0) > since.stamp || this.isLostOn(since) : room?.expiries.size;
    if (!isNews) return undefined;
    const userIds = [...(room?.expiries.keys() ?? [])].filter((userId) => !ignored.has(userId));
    return { type: 'm.typing', content: { user_ids: userIds } };
  }

  close(): void {
    for (const stop of this.#stops) stop();
    this.#rooms.clear();
  }

  #apply(change: TypingChange, stamp: number): void {
    const { roomId, userId, timeoutMs } = change;
    const room = this.#rooms.get(roomId) ?? { expiries: new Map(), stamp: 0 };
    const [wasTyping, isTyping] = [room.expiries.has(userId), timeoutMs > 0];
    if (!wasTyping && (!isTyping || room.expiries.size >= MAX_TYPISTS)) return;
    clearTimeout(room.expiries.get(userId));
    const lapse = (): void => this.#apply({ roomId, userId, timeoutMs: 0 }, stamp + stampAt(timeoutMs));
    if (isTyping) room.expiries.set(userId, setTimeout(lapse, timeoutMs).unref());
    else room.expiries.delete(userId);
    if (wasTyping !== isTyping) {
      this.#typists += isTyping ? 1 : -1;
      room.stamp = this.server.service(EphemeralClock).accept(stamp);
      this.#rooms.set(roomId, room);
      this.server.service(Feeds).touchRoom(roomId);
    }
    for (const listener of this.listeners) listener(change);
  }
}
