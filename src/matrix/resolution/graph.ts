import { authEventIds, type RoomEvent } from '../pdu.js';

export interface GraphEvent extends RoomEvent {
  readonly rejected?: boolean;
}

/** One of the states to resolve, cut down to the slots in which they differ. Undefined where it has no event. */
export type Fork = ReadonlyMap<string, string | undefined>;

/** What resolution may look up. */
export interface ResolutionSource {
  /** The event ID that every state has in this slot. */
  unconflicted(slot: string): Promise<string | undefined>;
  /** All such IDs. Asked for only when the conflict alone does not settle the auth difference. */
  allUnconflicted(): Promise<string[]>;
  /** Those of the events that are known. */
  events(eventIds: readonly string[]): Promise<GraphEvent[]>;
}

/** The part of the auth graph that one resolution has loaded. */
export class AuthGraph {
  readonly #events = new Map<string, GraphEvent | undefined>();

  constructor(readonly source: ResolutionSource) {}

  get(eventId: string | undefined): GraphEvent | undefined {
    return eventId === undefined ? undefined : this.#events.get(eventId);
  }

  async load(eventIds: readonly string[]): Promise<GraphEvent[]> {
    const missing = eventIds.filter((eventId) => !this.#events.has(eventId));
    if (missing.length > 0) {
      const found = await this.source.events(missing);
      for (const eventId of missing) this.#events.set(eventId, undefined);
      for (const event of found) this.#events.set(event.eventId, event);
    }
    return eventIds.flatMap((eventId) => this.get(eventId) ?? []);
  }

  async unconflicted(slot: string): Promise<GraphEvent | undefined> {
    const eventId = await this.source.unconflicted(slot);
    return eventId === undefined ? undefined : (await this.load([eventId]))[0];
  }

  authEventsOf(event: GraphEvent): GraphEvent[] {
    return authEventIds(event.pdu).flatMap((eventId) => this.get(eventId) ?? []);
  }

  /** The events and their auth chains. The servers of the network count a state's own events as part of its chain. */
  async chainOf(eventIds: Iterable<string>): Promise<Set<string>> {
    const chain = new Set<string>();
    for (let next = [...new Set(eventIds)]; next.length > 0; ) {
      const events = await this.load(next);
      for (const { eventId } of events) chain.add(eventId);
      next = [...new Set(events.flatMap(({ pdu }) => authEventIds(pdu)))].filter((eventId) => !chain.has(eventId));
    }
    return chain;
  }
}

export const eventIdsOf = (fork: Fork): string[] => [...fork.values()].filter((eventId) => eventId !== undefined);
