import type { Pdu, RoomEvent } from '../../../matrix/pdu.js';

type Links = (pdu: Pdu) => readonly string[];

/** By depth, except that each event comes after those that it links to: its sender may have lied about the depth. */
export function linkedFirst<Event extends RoomEvent>(events: readonly Event[], linksOf: Links): Event[] {
  const unvisited = new Map(events.map((event) => [event.eventId, event]));
  const ordered: Event[] = [];
  const stepTo = (event: Event): { event: Event; links: string[] } => ({
    event,
    links: linksOf(event.pdu).toReversed(),
  });
  for (const start of events.toSorted((a, b) => a.pdu.depth - b.pdu.depth)) {
    const path = unvisited.delete(start.eventId) ? [stepTo(start)] : [];
    for (let last = path.at(-1); last; last = path.at(-1)) {
      const linked = last.links.pop();
      const next = unvisited.get(linked ?? '');
      if (next) {
        unvisited.delete(next.eventId);
        path.push(stepTo(next));
      } else if (linked === undefined) {
        path.pop();
        ordered.push(last.event);
      }
    }
  }
  return ordered;
}

/** Those of the events that were asked for, or that such an event links to. A server cannot slip others in. */
export function reachable(
  events: readonly RoomEvent[],
  wantedIds: readonly string[],
  linksOf: Links,
  through: readonly RoomEvent[] = [],
): RoomEvent[] {
  const byId = new Map([...through, ...events].map((event) => [event.eventId, event]));
  const reached = new Set(wantedIds);
  for (const eventId of reached) {
    const event = byId.get(eventId);
    if (event) for (const linked of linksOf(event.pdu)) reached.add(linked);
  }
  return events.filter(({ eventId }) => reached.has(eventId));
}
