import type { EventFilter, Filterable, SyncFilter } from '../../../matrix/filter.js';
import type { JsonObject } from '../../../matrix/json.js';
import type { Viewer } from '../../../projections/read/viewer.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { PushSync } from '../../push/sync.js';
import type { SyncCursor } from '../cursor.js';

export interface SyncOptions {
  readonly userId: string;
  readonly deviceId: string;
  readonly filter: SyncFilter;
  readonly fullState: boolean;
  /** The member that carries a room's state. All but `state` are as of the timeline's end. */
  readonly stateKey: 'state' | 'state_after' | 'org.matrix.msc4222.state_after';
}

/** One attempt at an answer to /sync. */
export interface SyncContext extends SyncOptions {
  readonly server: Homeserver;
  readonly viewer: Viewer;
  readonly ignored: ReadonlySet<string>;
  readonly push: PushSync;
  /** The presence events that are news, taken at `now`. */
  readonly presence: readonly JsonObject[];
  readonly since: SyncCursor | undefined;
  readonly now: SyncCursor;
  /** The client holds a past that this log does not, and must throw its timelines away. */
  readonly startsOver: boolean;
}

/** The last of the events that the filter lets through. */
export function sifted(filter: EventFilter, events: JsonObject[], roomId?: string): JsonObject[] {
  if (roomId !== undefined && !filter.allowsRoom(roomId)) return [];
  const allowed = filter.allowsAll ? events : events.filter((event) => filter.allows(event as unknown as Filterable));
  return filter.limit === undefined ? allowed : allowed.slice(Math.max(0, allowed.length - filter.limit));
}
