import { membershipOf } from '../../matrix/pdu.js';
import { PowerLevels } from '../../matrix/power-levels.js';
import type { RoomVersion } from '../../matrix/room-versions.js';
import { stateSlot } from '../../matrix/state-slot.js';
import { EMPTY_ROOT, type Root } from '../../statetree/node.js';
import type { StoredEvent } from '../stored-event.js';
import type { EventReader } from './event-reader.js';
import { RoomStream } from './stream.js';

/** Where a cursor comes from. Modules reach other rooms through it. */
export interface RoomSource extends EventReader {
  open(roomId: string): Promise<Room | undefined>;
  atEvent(event: StoredEvent, side: 'before' | 'after'): Promise<Room | undefined>;
}

/** A cursor on one state of a room. It is light, and the state that it shows never changes. */
export class Room {
  constructor(
    readonly rooms: RoomSource,
    readonly roomId: string,
    readonly version: RoomVersion,
    readonly root: Root,
  ) {}

  at(root: Root): Room {
    return new Room(this.rooms, this.roomId, this.version, root);
  }

  /** The room's present state as it was when the log ended at this position. */
  async atPosition(position: number): Promise<Room> {
    const last = await (await RoomStream.open(this.rooms.views, this.roomId)).lastChangeThrough(position);
    return this.at((last && (await this.rooms.statesAt(last))?.present) || EMPTY_ROOT);
  }

  /** The room just before or after one of its events. Undefined if the state there is unknown. */
  async atEvent({ position }: StoredEvent, side: 'before' | 'after'): Promise<Room | undefined> {
    const states = await this.rooms.statesAt(position);
    return states && this.at(states[side]);
  }

  async inSlot(slot: string): Promise<StoredEvent | undefined> {
    const eventId = await this.rooms.tree.get(this.root, slot);
    return eventId === undefined ? undefined : this.rooms.event(eventId);
  }

  /** The events in these slots, as the authorisation rules take them. */
  async inSlots(slots: readonly string[]): Promise<Map<string, StoredEvent>> {
    const found = await Promise.all(slots.map(async (slot) => [slot, await this.inSlot(slot)] as const));
    return new Map(found.filter((entry): entry is [string, StoredEvent] => entry[1] !== undefined));
  }

  get(type: string, stateKey = ''): Promise<StoredEvent | undefined> {
    return this.inSlot(stateSlot(type, stateKey));
  }

  /** The IDs of the state's events: all of them, or those of one type. */
  async stateIds(type?: string): Promise<string[]> {
    const entries = await this.rooms.tree.entries(this.root, type === undefined ? '' : stateSlot(type));
    return entries.map(([, eventId]) => eventId);
  }

  async state(type?: string): Promise<StoredEvent[]> {
    return this.rooms.events(await this.stateIds(type));
  }

  async membership(userId: string): Promise<string | undefined> {
    return membershipOf(await this.get('m.room.member', userId));
  }

  async powerLevels(): Promise<PowerLevels> {
    const [create, levels] = await Promise.all([this.get('m.room.create'), this.get('m.room.power_levels')]);
    return new PowerLevels(this.version, create, levels);
  }
}
