import { stateSlot } from '../../../matrix/state-slot.js';
import type { Room } from '../../../projections/read/room.js';
import type { RoomStream } from '../../../projections/read/stream.js';
import type { Timeline } from '../streams/timeline.js';

const from = (timeline: Timeline, start: number): Timeline =>
  start === 0 ? timeline : { events: timeline.events.slice(start), limited: true, whole: false };

/**
 * A client applies a timeline's state events over the state block. So the timeline must start after any that would
 * have the last word wrongly: one that lost a fork, or whose successor is hidden by visibility or a filter.
 */
export async function endingIn({ rooms, root }: Room, timeline: Timeline): Promise<Timeline> {
  const settled = new Set<string>();
  for (let index = timeline.events.length - 1; index >= 0; index--) {
    const event = timeline.events[index];
    if (event?.pdu.state_key === undefined) continue;
    const slot = stateSlot(event.pdu.type, event.pdu.state_key);
    if (!settled.has(slot) && (await rooms.tree.get(root, slot)) !== event.eventId) return from(timeline, index + 1);
    settled.add(slot);
  }
  return timeline;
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
