import { compareCodePoints } from '../canonical-json.js';
import { membershipOf } from '../pdu.js';
import { PowerLevels } from '../power-levels.js';
import type { RoomVersion } from '../room-versions.js';
import type { AuthGraph, GraphEvent } from './graph.js';

const isState = ({ pdu }: GraphEvent, type: string): boolean => pdu.type === type && pdu.state_key === '';

const byTimeThenId = (a: GraphEvent, b: GraphEvent): number =>
  a.pdu.origin_server_ts - b.pdu.origin_server_ts || compareCodePoints(a.eventId, b.eventId);

const powerLevelsCitedBy = (event: GraphEvent, graph: AuthGraph): GraphEvent | undefined =>
  graph.authEventsOf(event).find((cited) => isState(cited, 'm.room.power_levels'));

export function isPowerEvent(event: GraphEvent): boolean {
  const membership = membershipOf(event);
  if (membership === 'leave' || membership === 'ban') return event.pdu.sender !== event.pdu.state_key;
  return ['m.room.power_levels', 'm.room.join_rules', 'm.room.create'].some((type) => isState(event, type));
}

/** Kahn's algorithm over the auth edges among the events, always taking the smallest that is ready. */
export function reverseTopologicalPowerOrder(
  events: ReadonlySet<GraphEvent>,
  graph: AuthGraph,
  version: RoomVersion,
  create: GraphEvent | undefined,
): GraphEvent[] {
  const power = new Map<GraphEvent, number>();
  const unmet = new Map<GraphEvent, number>();
  const citedBy = new Map<GraphEvent, GraphEvent[]>([...events].map((event) => [event, []]));
  for (const event of events) {
    const authEvents = graph.authEventsOf(event);
    const origin = version.hashedRoomId ? create : authEvents.find((cited) => isState(cited, 'm.room.create'));
    power.set(event, new PowerLevels(version, origin, powerLevelsCitedBy(event, graph)).ofUser(event.pdu.sender));
    const cited = new Set(authEvents.filter((other) => events.has(other)));
    unmet.set(event, cited.size);
    for (const other of cited) citedBy.get(other)?.push(event);
  }
  // Two infinite powers subtract to NaN, which falls through as a tie should.
  const largestFirst = (a: GraphEvent, b: GraphEvent): number =>
    (power.get(a) as number) - (power.get(b) as number) || byTimeThenId(b, a);

  const ordered: GraphEvent[] = [];
  const ready = [...events].filter((event) => unmet.get(event) === 0).sort(largestFirst);
  for (let event = ready.pop(); event; event = ready.pop()) {
    ordered.push(event);
    const waiting = ready.length;
    for (const next of citedBy.get(event) ?? []) {
      unmet.set(next, (unmet.get(next) as number) - 1);
      if (unmet.get(next) === 0) ready.push(next);
    }
    if (ready.length > waiting) ready.sort(largestFirst);
  }
  return ordered;
}

export function mainlineOrder(
  events: readonly GraphEvent[],
  powerLevels: GraphEvent | undefined,
  graph: AuthGraph,
): GraphEvent[] {
  const ancestry = (first: GraphEvent | undefined, stop?: ReadonlyMap<GraphEvent, number>): GraphEvent[] => {
    const line = new Set<GraphEvent>();
    for (let event = first; event && !line.has(event); event = powerLevelsCitedBy(event, graph)) {
      line.add(event);
      if (stop?.has(event)) break;
    }
    return [...line];
  };
  // Counted from the oldest, so that an event with no place on the mainline comes first with 0.
  const mainline = new Map(
    ancestry(powerLevels)
      .reverse()
      .map((event, index) => [event, index + 1]),
  );
  const place = new Map(
    events.map((event) => [event, mainline.get(ancestry(event, mainline).at(-1) as GraphEvent) ?? 0]),
  );
  return events.toSorted((a, b) => (place.get(a) as number) - (place.get(b) as number) || byTimeThenId(a, b));
}
