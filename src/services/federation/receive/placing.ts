import { type PlacingProgress, placePdus, recordGivenState } from '../../../ingest/deciders/remote-events.js';
import type { HistoryNotes } from '../../../ingest/events/history.js';
import type { Arrival } from '../../../ingest/events/inbound.js';
import { hasTooManyLinks, MAX_PREV_EVENTS, TOO_MANY_LINKS } from '../../../matrix/event-format.js';
import { setOwn } from '../../../matrix/json.js';
import { prevEventIds, type RoomEvent } from '../../../matrix/pdu.js';
import { roomGaps } from '../../../projections/views/room-gaps.js';
import { type Drop, Drops } from './drops.js';
import { linkedFirst, reachable } from './ordering.js';
import { carryFrom } from './outliers.js';
import { orEmptyPage, orNothing, type Page, type PeerRoom } from './peer-room.js';
import { withPolicySignatures } from './policy.js';
import { StateTurns } from './state-turns.js';

const MAX_MISSING_EVENTS = 100;
/** A server that gives this many may be applying a limit of its own, so it is asked for more. */
const USUAL_PAGE = 20;
const MAX_STATES = 10;
/** Each may have a state of its own to resolve. */
const MAX_OLD_PREV_EVENTS = 100;
const STATE_PATIENCE_MS = 3000;

type Needs = NonNullable<PlacingProgress['lacking']>;

const linksOf = ({ pdu }: RoomEvent): string[] => prevEventIds(pdu);

function dropFor(eventId: string, { prevIds, authIds }: Needs): Drop {
  const [member, eventIds] = prevIds.length > 0 ? ['prev_events', prevIds] : ['auth_events', authIds];
  return {
    eventId,
    rule: `missing.${member}`,
    reason: `Its ${member} could not be had: ${eventIds.slice(0, 3).join(' ')}`,
  };
}

/** Brings events into a room, and fetches from one server what they need. No room waits for that server. */
export class Placing {
  /** The events whose state has been asked for. */
  readonly #asked = new Set<string>();

  constructor(readonly peer: PeerRoom) {}

  /** Returns the IDs of the events that could not be judged. They are not recorded, and may come again. */
  async place(events: readonly RoomEvent[], arrival: 'pushed' | 'fetched'): Promise<string[]> {
    const { server, room } = this.peer;
    const narrow = await this.#without(events, ({ pdu }) => hasTooManyLinks(pdu), TOO_MANY_LINKS);
    return this.#placeAll(await withPolicySignatures(server, room, narrow), arrival);
  }

  /** Places what the page has of the room's known gaps. Returns the other events. */
  async fillGaps({ events, unverified }: Page): Promise<RoomEvent[]> {
    const gaps = (await this.peer.server.views.get(roomGaps, [this.peer.room.roomId])) ?? [];
    let rest = [...events];
    // The oldest first, since a later gap may lead into it.
    for (const opened of [...new Set(gaps.map((gap) => gap.opened ?? 0))].sort((a, b) => a - b)) {
      const gapIds = gaps.filter((gap) => (gap.opened ?? 0) === opened).map(({ eventId }) => eventId);
      const inGap = reachable(rest, gapIds, prevEventIds, unverified);
      await this.placeHistory({ events: inGap, unverified }, opened);
      rest = rest.filter((event) => !inGap.includes(event));
    }
    return rest;
  }

  async placeHistory({ events, unverified }: Page, opened = 0): Promise<void> {
    const unusable: Record<string, string[]> = {};
    for (const event of unverified) setOwn(unusable, event.eventId, linksOf(event).slice(0, MAX_PREV_EVENTS));
    const isTooWide = ({ pdu }: RoomEvent): boolean => pdu.prev_events.length > MAX_OLD_PREV_EVENTS;
    const narrow = await this.#without(
      events,
      isTooWide,
      `An old event has ${MAX_OLD_PREV_EVENTS} prev_events at most`,
    );
    await this.#placeAll(narrow, 'history', { opened, unusable }, unverified);
  }

  async #without(
    events: readonly RoomEvent[],
    isTooWide: (event: RoomEvent) => boolean,
    reason: string,
  ): Promise<RoomEvent[]> {
    await this.#note(events.filter(isTooWide).map(({ eventId }) => ({ eventId, rule: 'format.links', reason })));
    return events.filter((event) => !isTooWide(event));
  }

  #note(drops: readonly Drop[]): Promise<void> {
    const { server, room, destination } = this.peer;
    return server.service(Drops).note(room.roomId, destination, drops);
  }

  async #placeAll(
    events: readonly RoomEvent[],
    arrival: Arrival,
    notes: HistoryNotes & { readonly unusable?: Record<string, string[]> } = {},
    through: readonly RoomEvent[] = [],
  ): Promise<string[]> {
    const { server, room } = this.peer;
    const ordered = linkedFirst([...events, ...through], prevEventIds).filter((event) => !through.includes(event));
    const drops: Drop[] = [];
    // Each kind of repair is tried once for an event.
    const tried = new Set<string>();
    const firstTry = (repair: string): boolean => !tried.has(repair) && Boolean(tried.add(repair));
    let withOwnState: string | undefined;
    for (let next = 0; next < ordered.length; ) {
      const input = { roomId: room.roomId, version: room.version.id, events: carryFrom(ordered, next), arrival };
      const { done, lacking } = await server.submit(placePdus, { ...input, notes: { ...notes, withOwnState } });
      next += done;
      if (!lacking) continue;
      const event = ordered[next] as RoomEvent;
      const { eventId } = event;
      const lacksPrev = lacking.prevIds.length > 0;
      if (lacksPrev && firstTry(`prev ${eventId}`)) {
        // The state before a pushed event is never taken on its sender's word.
        if (arrival === 'pushed') await this.#fetchMissing(event, lacking).catch(orNothing);
        else await this.#fetchStates(lacking.prevIds, notes).catch(orNothing);
      } else if (lacksPrev && arrival === 'history' && firstTry(`own ${eventId}`)) {
        withOwnState = eventId;
        await this.#fetchStates([eventId], notes).catch(orNothing);
      } else if (!lacksPrev && firstTry(`auth ${eventId}`)) {
        await this.peer.storeAuthEvents(eventId, lacking.authIds).catch(orNothing);
      } else {
        if (notes.unusable && !lacksPrev) setOwn(notes.unusable, eventId, linksOf(event).slice(0, MAX_PREV_EVENTS));
        drops.push(dropFor(eventId, lacking));
        next++;
      }
    }
    await this.#note(drops);
    return drops.map(({ eventId }) => eventId);
  }

  async #fetchMissing(pushed: RoomEvent, { prevIds, headIds }: Needs): Promise<void> {
    const { peer } = this;
    const fetched = new Map<string, RoomEvent>();
    const unverified = new Set<RoomEvent>();
    let [latestIds, wantedIds] = [[pushed.eventId], prevIds];
    while (wantedIds.length > 0 && fetched.size < MAX_MISSING_EVENTS) {
      const limit = MAX_MISSING_EVENTS - fetched.size;
      const page = await peer.missingEvents(latestIds, wantedIds, headIds, limit).catch(orEmptyPage);
      const before = fetched.size;
      for (const event of [...page.unverified, ...page.events]) fetched.set(event.eventId, event);
      for (const event of page.unverified) unverified.add(event);
      if (fetched.size - before < USUAL_PAGE) break;
      // A page may leave out a whole side of a fork, even one that the pushed event names.
      const reached = [pushed, ...fetched.values()];
      const edge = [...new Set(reached.flatMap(linksOf))].filter((id) => !fetched.has(id));
      const known = await peer.server.rooms.findEvents(edge.slice(0, MAX_MISSING_EVENTS));
      const unknown = edge.filter((_, index) => index < known.length && !known[index]);
      const leadsOn = (event: RoomEvent): boolean => linksOf(event).some((id) => unknown.includes(id));
      [latestIds, wantedIds] = [reached.filter(leadsOn).map((event) => event.eventId), unknown];
    }
    const events = [...fetched.values()].filter((event) => !unverified.has(event));
    // Only the graph says what is past. An event's depth is its sender's word.
    await this.place(await this.fillGaps({ events, unverified: [...unverified] }), 'fetched');
  }

  async #fetchStates(eventIds: readonly string[], { opened }: HistoryNotes): Promise<void> {
    const { server, room } = this.peer;
    const { roomId } = room;
    for (const eventId of eventIds) {
      if (this.#asked.has(eventId) || this.#asked.size === MAX_STATES) return;
      this.#asked.add(eventId);
      await server.service(StateTurns).run(roomId, STATE_PATIENCE_MS, async () => {
        const known = await server.rooms.event(eventId);
        if (known && (await server.rooms.statesAt(known.position))) return;
        const stateIds = await this.peer.storeStateBefore(eventId);
        await server.submit(recordGivenState, { roomId, eventId, stateIds, opened });
      });
    }
  }
}
