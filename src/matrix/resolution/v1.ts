import { hash } from 'node:crypto';
import { authSlots } from '../auth/auth-events.js';
import { authorise } from '../auth/authorise.js';
import type { RoomVersion } from '../room-versions.js';
import { POWER_LEVELS_SLOT, stateSlot } from '../state-slot.js';
import type { AuthGraph, Fork, GraphEvent } from './graph.js';

const sha1 = ({ eventId }: GraphEvent): string => hash('sha1', eventId);

const AUTH_PASSES: readonly ((slot: string) => boolean)[] = [
  (slot) => slot === POWER_LEVELS_SLOT,
  (slot) => slot.startsWith(stateSlot('m.room.join_rules')),
  (slot) => slot.startsWith(stateSlot('m.room.member')),
];

/** State resolution for room version 1. */
export async function resolveV1(
  version: RoomVersion,
  forks: readonly Fork[],
  graph: AuthGraph,
): Promise<Map<string, GraphEvent>> {
  const resolved = new Map<string, GraphEvent>();
  const conflicts = new Map<string, GraphEvent[]>();
  for (const slot of new Set(forks.flatMap((fork) => [...fork.keys()]))) {
    const events = await graph.load([...new Set(forks.flatMap((fork) => fork.get(slot) ?? []))]);
    events.sort((a, b) => a.pdu.depth - b.pdu.depth || (sha1(a) < sha1(b) ? 1 : -1));
    // In this version an entry that some states lack is no conflict.
    if (events.length > 1) conflicts.set(slot, events);
    else if (events[0]) resolved.set(slot, events[0]);
  }

  const isAllowed = async (event: GraphEvent, held?: readonly [string, GraphEvent]): Promise<boolean> => {
    const state = new Map<string, GraphEvent>();
    for (const slot of authSlots(event.pdu, version)) {
      const found = slot === held?.[0] ? held[1] : (resolved.get(slot) ?? (await graph.unconflicted(slot)));
      if (found) state.set(slot, found);
    }
    return authorise(event, state, version).allowed;
  };
  const lastOfAllowedRun = async (slot: string, [first, ...later]: GraphEvent[]): Promise<GraphEvent> => {
    let winner = first as GraphEvent;
    for (const event of later) {
      if (!(await isAllowed(event, [slot, winner]))) break;
      winner = event;
    }
    return winner;
  };
  const deepestAllowed = async (_slot: string, events: GraphEvent[]): Promise<GraphEvent> => {
    for (const event of events.toReversed()) if (await isAllowed(event)) return event;
    return events[0] as GraphEvent;
  };
  // The slots of one pass do not see each other's results, so their order cannot matter.
  const settle = async (inPass: (slot: string) => boolean, choose: typeof deepestAllowed): Promise<void> => {
    const winners = new Map<string, GraphEvent>();
    for (const [slot, events] of conflicts) if (inPass(slot)) winners.set(slot, await choose(slot, events));
    for (const [slot, event] of winners) {
      resolved.set(slot, event);
      conflicts.delete(slot);
    }
  };

  for (const inPass of AUTH_PASSES) await settle(inPass, lastOfAllowedRun);
  await settle(() => true, deepestAllowed);
  return resolved;
}
