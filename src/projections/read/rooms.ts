import { roomVersion } from '../../matrix/room-versions.js';
import { EMPTY_ROOT } from '../../statetree/node.js';
import type { StoredEvent } from '../stored-event.js';
import { roomVersions } from '../views/room-state.js';
import { type EventStates, presentRoots } from '../views/state-node.js';
import { EventReader } from './event-reader.js';
import { Room } from './room.js';

/** Opens cursors on rooms, beside reading events. It applies no access rules. */
export class Rooms extends EventReader {
  /** The room as it is now, if this server is or ever was in it. */
  async open(roomId: string): Promise<Room | undefined> {
    const version = await this.views.get(roomVersions, [roomId]);
    if (version === undefined) return undefined;
    return new Room(this, roomId, roomVersion(version), (await this.views.get(presentRoots, [roomId])) ?? EMPTY_ROOT);
  }

  /** The event's room just before or after it. */
  async atEvent(event: StoredEvent, side: keyof EventStates): Promise<Room | undefined> {
    const states = await this.statesAt(event.position);
    return states && new Room(this, event.roomId, roomVersion(event.roomVersion), states[side]);
  }
}
