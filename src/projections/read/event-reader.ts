import type { StateTree } from '../../statetree/state-tree.js';
import type { Reader } from '../../store/reader.js';
import type { StoredEvent } from '../stored-event.js';
import { eventPositions, events } from '../views/room-events.js';
import { type EventStates, eventStates, stateTreeOn } from '../views/state-node.js';

/** Read-only access to events and to the states around them. It applies no access rules. */
export class EventReader {
  readonly tree: StateTree;

  constructor(
    readonly views: Reader,
    readonly logId: string,
    tree = stateTreeOn(views, logId),
  ) {
    this.tree = tree;
  }

  /** An event with any verdict, in any room. */
  async event(eventId: string): Promise<StoredEvent | undefined> {
    const position = await this.views.get(eventPositions, [eventId]);
    if (position === undefined) return undefined;
    return (await this.views.get(events, [position])) ?? (await this.findEvents([eventId]))[0];
  }

  /** One result for each ID, in order. */
  async findEvents(eventIds: readonly string[]): Promise<(StoredEvent | undefined)[]> {
    const keys = eventIds.map((eventId) => [eventId] as const);
    const positions = await this.views.getMany(eventPositions, keys);
    const known = positions.filter((position) => position !== undefined).map((position) => [position] as const);
    const found = await this.views.getMany(events, known);
    // An outlier that found its place between the two reads has moved.
    if (found.includes(undefined)) {
      const now = await this.views.getMany(eventPositions, keys);
      if (now.some((position, index) => position !== positions[index])) return this.findEvents(eventIds);
    }
    let next = 0;
    return positions.map((position) => (position === undefined ? undefined : found[next++]));
  }

  /** Those of the events that are known, in order. */
  async events(eventIds: readonly string[]): Promise<StoredEvent[]> {
    return (await this.findEvents(eventIds)).filter((event) => event !== undefined);
  }

  async eventsAt(positions: readonly number[]): Promise<StoredEvent[]> {
    const keys = positions.map((position) => [position] as const);
    return (await this.views.getMany(events, keys)).filter((event) => event !== undefined);
  }

  /** Undefined for an event whose state is unknown, such as an outlier. */
  statesAt(position: number): Promise<EventStates | undefined> {
    return this.views.get(eventStates, [position]);
  }
}
