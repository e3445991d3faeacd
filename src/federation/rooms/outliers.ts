import { recordOutliers } from '../../ingest/deciders/remote-events.js';
import { type CarriedEvent, carry } from '../../ingest/rooms/carried-event.js';
import { parseJson } from '../../matrix/parse-json.js';
import { authEventIds, createEventIdOf, type RoomEvent } from '../../matrix/pdu.js';
import type { Homeserver } from '../../runtime/homeserver.js';
import { checkPdus, type RoomRef } from './check-pdus.js';
import type { JsonSplitter } from './json-splitter.js';
import { linkedFirst } from './ordering.js';

const EVENTS_PER_COMMAND = 150;
// With one more event, and escaped for forwarding, this is still less than a commit may hold.
const BYTES_PER_COMMAND = 300_000;

/** The first of the events, as many as one command should carry. */
export function carryFrom(events: readonly RoomEvent[], start: number): CarriedEvent[] {
  const carried: CarriedEvent[] = [];
  let bytes = 0;
  for (const event of events.slice(start, start + EVENTS_PER_COMMAND)) {
    const next = carry(event);
    carried.push(next);
    bytes += Buffer.byteLength(next.json);
    if (bytes > BYTES_PER_COMMAND) break;
  }
  return carried;
}

/** Records checked events without a place. They change nothing until a state or an event refers to them. */
export async function storeOutliers(
  server: Homeserver,
  { roomId, version }: RoomRef,
  events: readonly RoomEvent[],
): Promise<void> {
  const implied = version.hashedRoomId ? [createEventIdOf(roomId)] : [];
  const ordered = linkedFirst(events, (pdu) => [...implied, ...authEventIds(pdu)]);
  for (let start = 0; start < ordered.length; ) {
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
): Promise<string[]> {
  const check = (name: string): Promise<RoomEvent[]> => checkPdus(server, room, answer.objects(name), parseJson);
  const [state, chain] = await Promise.all([check(stateMember), check('auth_chain')]);
  await storeOutliers(server, room, [...chain, ...state]);
  return state.map(({ eventId }) => eventId);
}
