import type { Viewer } from '../../../projections/read/viewer.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { PushSync } from '../../push/sync.js';
import type { SyncCursor } from '../cursor.js';
import type { FeedRoom, Mark, OwnRoom } from '../live/feed.js';
import type { Connection, Progress } from './connections.js';

/** One attempt at an answer to sliding sync. */
export interface SlidingContext {
  readonly server: Homeserver;
  readonly userId: string;
  readonly deviceId: string;
  readonly viewer: Viewer;
  readonly push: PushSync;
  readonly ignored: ReadonlySet<string>;
  readonly directRooms: ReadonlySet<string>;
  readonly since: SyncCursor | undefined;
  readonly now: SyncCursor;
  readonly connection: Connection;
  readonly progress: Progress;
}

/** One of the user's rooms, fixed at the attempt's position. */
export interface ListedRoom extends OwnRoom {
  readonly changedAt: Mark;
  readonly traitsAt: number;
  readonly source: FeedRoom;
}

export const mayHaveChanged = ({ changedAt }: ListedRoom, sent: Mark | undefined): boolean =>
  !sent || changedAt.position > sent.position || changedAt.stamp > sent.stamp;
