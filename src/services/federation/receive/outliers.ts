import { recordOutliers } from '../../../ingest/deciders/remote-events.js';
import { type CarriedEvent, carry } from '../../../ingest/events/carried-event.js';
import { MAX_EVENT_BYTES } from '../../../matrix/event-format.js';
import { surveyJson } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import { authEventIds, createEventIdOf, type Pdu, type RoomEvent } from '../../../matrix/pdu.js';
import { turnBudget } from '../../../support/turn-budget.js';
import type { Homeserver } from '../../context/homeserver.js';
import { checkInSlices, type OnKeyless, type RoomRef, slicesOf } from './check-pdus.js';
import type { JsonSplitter } from './json-splitter.js';
import { linkedFirst } from './ordering.js';

const EVENTS_PER_COMMAND = 50;
// With one more event, and escaped for forwarding, this is still less than a commit may hold.
const BYTES_PER_COMMAND = 300_000;

/** The first of the events, as many as one command should carry. */
export function carryFrom(events: readonly RoomEvent[], start: number): CarriedEvent[] {
  const carried: CarriedEvent[] = [];
  let bytes = 0;
  for (const event of events.slice(start, start + EVENTS_PER_COMMAND)) {
    carried.push(carry(event));
    bytes += Math.min(surveyJson(event.pdu).maxBytes, MAX_EVENT_BYTES);
    if (bytes > BYTES_PER_COMMAND) break;
  }
  return carried;
}

const authLinksIn =
  ({ roomId, version }: RoomRef) =>
  (pdu: Pdu): string[] =>
    version.hashedRoomId && pdu.type !== 'm.room.create'
      ? [createEventIdOf(roomId), ...authEventIds(pdu)]
      : authEventIds(pdu);

/** Records checked events without a place. They change nothing until a state or an event refers to them. */
export const storeOutliers = (server: Homeserver, room: RoomRef, events: readonly RoomEvent[]): Promise<void> =>
  storeInOrder(server, room, linkedFirst(events, authLinksIn(room)));

async function storeInOrder(
  server: Homeserver,
  { roomId, version }: RoomRef,
  ordered: readonly RoomEvent[],
): Promise<void> {
  for (let start = 0; start < ordered.length; ) {
    await turnBudget.spent();
    const carried = carryFrom(ordered, start);
    await server.submit(recordOutliers, { roomId, version: version.id, events: carried });
    start += carried.length;
  }
}

/** Checks and records a state and its auth chain. Returns the IDs of those state events that passed the checks. */
export async function storeState(
  server: Homeserver,
  room: RoomRef,
  answer: JsonSplitter,
  stateMember: string,
  onKeyless?: OnKeyless,
): Promise<string[]> {
  const [chain, state] = [slicesOf(answer.objects('auth_chain')), slicesOf(answer.objects(stateMember))];
  const linksOf = authLinksIn(room);
  const stored = new Set<string>();
  const early: RoomEvent[] = [];
  // Events are recorded while later ones are still being checked, unless they come before their auth events.
  const storeReady = async (events: readonly RoomEvent[]): Promise<void> => {
    const ready: RoomEvent[] = [];
    for (const event of linkedFirst(events, linksOf)) {
      if (stored.has(event.eventId)) continue;
      const isReady = linksOf(event.pdu).every((eventId) => stored.has(eventId));
      if (isReady) stored.add(event.eventId);
      (isReady ? ready : early).push(event);
    }
    await storeInOrder(server, room, ready);
  };

  const stateIds = new Set<string>();
  let done = 0;
  for await (const events of checkInSlices(server, room, [...chain, ...state], parseJson, onKeyless)) {
    if (done >= chain.length) for (const { eventId } of events) stateIds.add(eventId);
    await storeReady(events);
    if (++done === chain.length) await storeReady(early.splice(0));
  }
  await storeOutliers(server, room, early);
  return [...stateIds];
}
