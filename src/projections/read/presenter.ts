import type { JsonObject } from '../../matrix/json.js';
import type { StoredEvent } from '../stored-event.js';
import type { EventReader } from './event-reader.js';

export interface PresentOptions {
  /** Sync leaves `room_id` out. */
  readonly omitRoomId?: boolean | undefined;
  /** For lists of state: no `unsigned.membership` and no bundled aggregations. */
  readonly asState?: boolean;
  /** Narrows the aggregations of events that are themselves part of a bundle, so that bundles cannot nest for ever. */
  readonly bundle?: 'no threads' | 'nothing';
}

/** Shows events to one user. A bundle is made through it, since the events inside follow the same rules. */
export interface Presenter {
  readonly rooms: EventReader;
  readonly userId: string;
  ignored(): Promise<ReadonlySet<string>>;
  visible(events: readonly StoredEvent[]): Promise<StoredEvent[]>;
  present(events: readonly StoredEvent[], options: PresentOptions): Promise<JsonObject[]>;
}
