import { stateSlot } from '../../../matrix/state-slot.js';
import type { Room } from '../../../projections/read/room.js';
import type { RoomStream } from '../../../projections/read/stream.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import type { Timeline } from '../streams/timeline.js';

const from = (timeline: Timeline, start: number): Timeline =>
  start === 0 ? timeline : { events: timeline.events.slice(start), limited: true, whole: false };

/**
 * A client applies a timeline's state events over the state block, so none may have the last word wrongly. One that lost
 * to an earlier event of the same timeline is followed by that winner. After any other, such as one whose successor is
 * hidden by visibility or a filter, the timeline must start anew.
 */
export async function endingIn({ rooms, root }: Room, timeline: Timeline): Promise<Timeline> {
  const { events } = timeline;
  const settled = new Set<string>();
  const moves: { loser: number; winner: number }[] = [];
  let start = 0;
  for (let index = events.length - 1; index >= 0 && start === 0; index--) {
    const event = events[index];
    if (event?.pdu.state_key === undefined) continue;
    const slot = stateSlot(event.pdu.type, event.pdu.state_key);
    if (settled.has(slot)) continue;
    settled.add(slot);
    const present = await rooms.tree.get(root, slot);
    if (present === event.eventId) continue;
    const winner = events.findIndex(({ eventId }) => eventId === present);
    if (winner < 0) start = index + 1;
    else moves.push({ loser: index, winner });
  }
  // The first event stays first, since earlier history is paged from it.
  if (moves[0] && moves.some(({ winner }) => winner <= start)) return from(timeline, moves[0].loser + 1);
  if (moves.length === 0) return from(timeline, start);
  const placeOf = (index: number): number => (moves.find(({ winner }) => winner === index)?.loser ?? index - 0.5) + 0.5;
  const order = [...events.keys()].sort((a, b) => placeOf(a) - placeOf(b));
  return from({ ...timeline, events: order.map((index) => events[index] as StoredEvent) }, start);
}

/** State that arrived late belongs among the events that a first timeline leaves out, so it does not open one. */
export async function withoutLateOpening(stream: RoomStream, timeline: Timeline): Promise<Timeline> {
  let start = 0;
  for (const { pdu, position } of timeline.limited ? timeline.events : []) {
    if (pdu.state_key === undefined || pdu.depth >= (await stream.depthThrough(position))) break;
    start++;
  }
  return from(timeline, start);
}
