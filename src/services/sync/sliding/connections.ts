import { randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { MatrixError } from '../../../matrix/errors.js';
import type { SyncCursor } from '../cursor.js';
import type { RoomConfig } from './room-config.js';

const CAPACITY_BYTES = 96 * 1024 * 1024;
const CONNECTION_BYTES = 2048;
const ROOM_BYTES = 200;
const IDLE_LIFETIME_MS = 24 * 3600_000;
/** Answers that the client may not have received. */
const MAX_OFFERS = 4;
const MAX_ID = 2 ** 48 - 1;

export type RoomExtensionName = 'account_data' | 'receipts' | 'typing';

/** How far the client has each part of a room. */
export type SentRoom = { readonly [Name in RoomExtensionName]?: SyncCursor } & {
  readonly data?: {
    readonly at: SyncCursor;
    readonly config: RoomConfig;
    readonly isDm: boolean;
    readonly unread: string;
  };
};

/** What one answer adds to what the client has. */
export class Progress {
  readonly rooms = new Map<string, SentRoom>();
  accountDataAt: number | undefined;

  note(roomId: string, part: SentRoom): void {
    this.rooms.set(roomId, { ...this.rooms.get(roomId), ...part });
  }
}

/** What a client is known to have. An answer counts only once the client comes back with its `pos`. */
export class Connection {
  readonly rooms = new Map<string, SentRoom>();
  accountDataAt: number | undefined;
  /** Of the last answer that the client has confirmed. */
  id = 0;
  readonly #offers = new Map<number, Progress>();

  constructor(readonly key: string) {}

  /** About what it takes in memory. */
  get bytes(): number {
    const configs = new Set<RoomConfig | undefined>();
    let bytes = CONNECTION_BYTES;
    for (const { rooms } of [this, ...this.#offers.values()]) {
      bytes += rooms.size * ROOM_BYTES;
      for (const { data } of rooms.values()) configs.add(data?.config);
    }
    for (const config of configs) bytes += config?.bytes ?? 0;
    return bytes;
  }

  /** Returns the answer's ID. `base` is what `id` was when its request came. */
  offer(base: number, progress: Progress): number {
    const id = randomInt(1, MAX_ID);
    if (base === this.id) this.#offers.set(id, progress);
    if (this.#offers.size > MAX_OFFERS) this.#offers.delete(this.#offers.keys().next().value as number);
    return id;
  }

  confirm(id: number): boolean {
    const progress = this.#offers.get(id);
    if (!progress) return id === this.id && id !== 0;
    for (const [roomId, part] of progress.rooms) this.rooms.set(roomId, { ...this.rooms.get(roomId), ...part });
    this.accountDataAt = progress.accountDataAt ?? this.accountDataAt;
    this.id = id;
    this.#offers.clear();
    return true;
  }
}

export const unknownPos = (): MatrixError =>
  new MatrixError(400, 'M_UNKNOWN_POS', 'The connection has expired. Start again without "pos".');

export class SlidingConnections {
  // Each is boxed anew when it is set, because the cache weighs a value only once.
  readonly #all = new LRUCache<string, [Connection]>({
    maxSize: CAPACITY_BYTES,
    sizeCalculation: ([{ bytes }]) => bytes,
    ttl: IDLE_LIFETIME_MS,
  });

  /** Without the ID of an answer, the connection starts afresh. */
  open(names: readonly string[], answerId: number | undefined): Connection {
    const key = JSON.stringify(names);
    const connection = answerId === undefined ? new Connection(key) : this.#all.get(key)?.[0];
    if (!connection || (answerId !== undefined && !connection.confirm(answerId))) throw unknownPos();
    if (answerId === undefined) this.#all.set(key, [connection]);
    return connection;
  }

  /** Weighs a connection again and prolongs its life, unless another has taken its place. */
  keep(connection: Connection): void {
    if (this.#all.peek(connection.key)?.[0] === connection) this.#all.set(connection.key, [connection]);
  }
}
