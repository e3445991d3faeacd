import { authSlots } from '../auth/auth-events.js';
import { authorise } from '../auth/authorise.js';
import { createEventIdOf } from '../pdu.js';
import type { RoomVersion } from '../room-versions.js';
import { CREATE_SLOT, POWER_LEVELS_SLOT, stateSlot } from '../state-slot.js';
import { type AuthGraph, eventIdsOf, type Fork, type GraphEvent } from './graph.js';
import { isPowerEvent, mainlineOrder, reverseTopologicalPowerOrder } from './ordering.js';

const slotOf = ({ pdu }: GraphEvent): string => stateSlot(pdu.type, pdu.state_key);

/** State resolution v2, and v2.1 for room version 12. Numbers are the steps of the specification's algorithm. */
export async function resolveV2(
  version: RoomVersion,
  forks: readonly Fork[],
  graph: AuthGraph,
): Promise<Map<string, GraphEvent>> {
  const isV21 = version.stateResolution === 'v2.1';
  const conflicted = new Set(forks.flatMap(eventIdsOf));
  const difference = await authDifference(forks, conflicted, graph);
  const subgraph = isV21 ? await conflictedSubgraph(conflicted, graph) : [];
  const fullConflicted = new Set(await graph.load([...conflicted, ...difference, ...subgraph]));
  const [any] = fullConflicted;
  const [create] = any && version.hashedRoomId ? await graph.load([createEventIdOf(any.roomId)]) : [];

  const resolved = new Map<string, GraphEvent>();
  const inState = async (slot: string): Promise<GraphEvent | undefined> =>
    resolved.get(slot) ?? (isV21 ? undefined : await graph.unconflicted(slot));
  const iterativeAuthChecks = async (events: readonly GraphEvent[]): Promise<void> => {
    for (const event of events) {
      if (event.rejected) continue;
      const cited = graph.authEventsOf(event).filter(({ rejected }) => !rejected);
      const state = new Map(cited.map((authEvent) => [slotOf(authEvent), authEvent]));
      if (create) state.set(CREATE_SLOT, create);
      for (const slot of authSlots(event.pdu, version)) {
        const present = await inState(slot);
        if (present && !present.rejected) state.set(slot, present);
      }
      if (authorise(event, state, version).allowed) resolved.set(slotOf(event), event);
    }
  };

  // 1. A set's iteration also visits what is added to it.
  const powerEvents = new Set([...fullConflicted].filter(isPowerEvent));
  for (const event of powerEvents) {
    for (const cited of graph.authEventsOf(event)) if (fullConflicted.has(cited)) powerEvents.add(cited);
  }
  // 2
  await iterativeAuthChecks(reverseTopologicalPowerOrder(powerEvents, graph, version, create));
  // 3
  const powerLevels = await inState(POWER_LEVELS_SLOT);
  if (powerLevels) await graph.chainOf([powerLevels.eventId]);
  const remaining = [...fullConflicted].filter((event) => !powerEvents.has(event));
  // 4. The caller does step 5.
  await iterativeAuthChecks(mainlineOrder(remaining, powerLevels, graph));
  return resolved;
}

/** Leaves out the conflicted events, which the full conflicted set has anyway. */
async function authDifference(
  forks: readonly Fork[],
  conflicted: ReadonlySet<string>,
  graph: AuthGraph,
): Promise<string[]> {
  const chains: Set<string>[] = [];
  for (const fork of forks) chains.push(await graph.chainOf(eventIdsOf(fork)));
  const uneven = [...new Set(chains.flatMap((chain) => [...chain]))].filter(
    (eventId) => !conflicted.has(eventId) && !chains.every((chain) => chain.has(eventId)),
  );

  // What the unconflicted state reaches is in every full chain. A few of its events usually account for all of it,
  // which spares a walk over the whole state.
  const shared: string[] = [];
  for (const event of await graph.load(uneven)) {
    if ((await graph.source.unconflicted(slotOf(event))) === event.eventId) shared.push(event.eventId);
  }
  const reachedByFew = await graph.chainOf(shared);
  const doubtful = uneven.filter((eventId) => !reachedByFew.has(eventId));
  if (doubtful.length === 0) return [];
  const reachedByAll = await graph.chainOf(await graph.source.allUnconflicted());
  return doubtful.filter((eventId) => !reachedByAll.has(eventId));
}

/** The events on a path of auth edges from one conflicted event to another. */
async function conflictedSubgraph(conflicted: ReadonlySet<string>, graph: AuthGraph): Promise<Set<string>> {
  const below = await graph.load([...(await graph.chainOf(conflicted))]);
  const citedBy = new Map<string, string[]>(below.map(({ eventId }) => [eventId, []]));
  for (const event of below)
    for (const cited of graph.authEventsOf(event)) citedBy.get(cited.eventId)?.push(event.eventId);
  const subgraph = new Set(conflicted);
  for (const eventId of subgraph) for (const above of citedBy.get(eventId) ?? []) subgraph.add(above);
  return subgraph;
}
