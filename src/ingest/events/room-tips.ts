import { LRUCache } from 'lru-cache';
import { type RoomVersion, roomVersion } from '../../matrix/room-versions.js';
import { clientTransactions } from '../../projections/views/client-transactions.js';
import { listedServers, partialJoins } from '../../projections/views/partial-joins.js';
import { eventPositions, events } from '../../projections/views/room-events.js';
import { roomHead } from '../../projections/views/room-head.js';
import { roomServers } from '../../projections/views/room-joined.js';
import { latestCreation, roomVersions } from '../../projections/views/room-state.js';
import { eventStates, presentRoots, stateNodes } from '../../projections/views/state-node.js';
import { EMPTY_ROOT, type Root } from '../../statetree/node.js';
import { Column } from '../../store/column.js';
import type { Overlay } from '../overlay.js';

const CACHED_TIP_BYTES = 8 * 1024 * 1024;
const TIP_BYTES = 512;
const HEAD_BYTES = 128;

/** What room decisions read without waiting for the views. */
export const OVERLAID_COLUMNS: readonly Column[] = [
  events,
  eventPositions,
  eventStates,
  stateNodes,
  presentRoots,
  roomVersions,
  roomHead,
  roomServers,
  partialJoins,
  listedServers,
  clientTransactions,
];

export interface Head {
  readonly eventId: string;
  readonly depth: number;
}

/** All that the next decision in a room starts from. */
export interface RoomTip {
  readonly version: RoomVersion;
  readonly root: Root;
  readonly heads: readonly Head[];
  readonly localMembers: number;
  /** The room's members are still on their way. */
  readonly isPartial: boolean;
}

/** Only the overlay has this column. It keeps a tip until the views can give it again. */
const unprojectedTips = new Column<[roomId: string], RoomTip>('unprojected_tips');

export const emptyTip = (version: RoomVersion): RoomTip => ({
  version,
  root: EMPTY_ROOT,
  heads: [],
  localMembers: 0,
  isPartial: false,
});

/** The tips of the rooms in use. Only the decision that has a room's turn touches its tip. */
export class RoomTips {
  readonly #recent = new LRUCache<string, RoomTip>({
    maxSize: CACHED_TIP_BYTES,
    sizeCalculation: ({ heads }) => TIP_BYTES + heads.length * HEAD_BYTES,
  });

  constructor(
    readonly overlay: Overlay,
    readonly serverName: string,
  ) {}

  known(roomId: string): RoomTip | undefined {
    return this.#recent.get(roomId) ?? this.overlay.held(unprojectedTips, [roomId]);
  }

  /** For a room that is not `known`. `createdMs` is the timestamp of the local create event that its ID is the hash of. */
  async load(roomId: string, createdMs?: number): Promise<RoomTip | undefined> {
    if (createdMs !== undefined && createdMs > ((await this.overlay.get(latestCreation, ['all'])) ?? 0))
      return undefined;
    const version = await this.overlay.get(roomVersions, [roomId]);
    if (version === undefined) return undefined;
    const [root = EMPTY_ROOT, cells, localMembers = 0, join] = await Promise.all([
      this.overlay.get(presentRoots, [roomId]),
      this.overlay.scan(roomHead, { prefix: [roomId] }),
      this.overlay.get(roomServers, [roomId, this.serverName]),
      this.overlay.get(partialJoins, [roomId]),
    ]);
    const heads = cells.map(({ key: [, eventId], value: depth }) => ({ eventId, depth }));
    const tip = { version: roomVersion(version), root, heads, localMembers, isPartial: join?.completedAt === 0 };
    this.#recent.set(roomId, tip);
    return tip;
  }

  set(roomId: string, tip: RoomTip, position: number): void {
    this.#recent.set(roomId, tip);
    this.overlay.hold(unprojectedTips, [roomId], tip, position);
  }
}
