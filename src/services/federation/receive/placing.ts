import { type PlacingProgress, placePdus, recordGivenState } from '../../../ingest/deciders/remote-events.js';
import type { Arrival } from '../../../ingest/events/inbound.js';
import { prevEventIds, type RoomEvent } from '../../../matrix/pdu.js';
import { linkedFirst } from './ordering.js';
import { carryFrom } from './outliers.js';
import { orNothing, type PeerRoom } from './peer-room.js';
import { withPolicySignatures } from './policy.js';

const MAX_MISSING_EVENTS = 100;
/** A server that gives this many may be applying a limit of its own, so it is asked for more. */
const USUAL_PAGE = 20;
const MAX_STATES = 10;

type Needs = NonNullable<PlacingProgress['lacking']>;

/** Brings events into a room, and fetches from one server what they need. No room waits for that server. */
export class Placing {
  #states = 0;

  constructor(readonly peer: PeerRoom) {}

  /** Returns the IDs of the events that could not be judged. They are not recorded, and may come again. */
  async place(events: readonly RoomEvent[], arrival: Arrival): Promise<string[]> {
    const { server, room } = this.peer;
    const signed = arrival === 'history' ? events : await withPolicySignatures(server, room, events);
    const ordered = linkedFirst(signed, prevEventIds);
    const dropped: string[] = [];
    // Each kind of repair is tried once for an event.
    const tried = new Set<string>();
    const firstTry = (repair: string): boolean => !tried.has(repair) && Boolean(tried.add(repair));
    for (let next = 0; next < ordered.length; ) {
      const input = { roomId: room.roomId, version: room.version.id, events: carryFrom(ordered, next), arrival };
      const { done, lacking } = await server.submit(placePdus, input);
      next += done;
      if (!lacking) continue;
      const { eventId } = ordered[next] as RoomEvent;
      if (lacking.prevIds.length > 0 && firstTry(`prev ${eventId}`)) {
        // The state before a pushed event is never taken on its sender's word.
        const filling = arrival === 'pushed' ? this.#fetchMissing(eventId, lacking) : this.#fetchStates(lacking);
        await filling.catch(orNothing);
      } else if (lacking.prevIds.length === 0 && firstTry(`auth ${eventId}`)) {
        await this.peer.storeAuthEvents(eventId, lacking.authIds).catch(orNothing);
      } else {
        dropped.push(eventId);
        next++;
      }
    }
    return dropped;
  }

  async #fetchMissing(eventId: string, { prevIds, headIds }: Needs): Promise<void> {
    const { peer } = this;
    const fetched = new Map<string, RoomEvent>();
    let [latestIds, wantedIds] = [[eventId], prevIds];
    while (wantedIds.length > 0 && fetched.size < MAX_MISSING_EVENTS) {
      const limit = MAX_MISSING_EVENTS - fetched.size;
      const page = await peer.missingEvents(latestIds, wantedIds, headIds, limit).catch(orNothing);
      const before = fetched.size;
      for (const event of page) fetched.set(event.eventId, event);
      if (fetched.size - before < USUAL_PAGE) break;
      const edge = [...fetched.values()].flatMap(({ pdu }) => prevEventIds(pdu)).filter((id) => !fetched.has(id));
      const known = await peer.server.rooms.findEvents(edge);
      const unknown = edge.filter((_, index) => !known[index]);
      const leadsOn = ({ pdu }: RoomEvent): boolean => prevEventIds(pdu).some((id) => unknown.includes(id));
      [latestIds, wantedIds] = [[...fetched.values()].filter(leadsOn).map((event) => event.eventId), unknown];
    }
    await this.place([...fetched.values()], 'fetched');
  }

  async #fetchStates({ prevIds }: Needs): Promise<void> {
    const { server, room } = this.peer;
    for (const eventId of prevIds) {
      if (++this.#states > MAX_STATES) return;
      const stateIds = await this.peer.storeStateBefore(eventId);
      await server.submit(recordGivenState, { roomId: room.roomId, eventId, stateIds });
    }
  }
}
