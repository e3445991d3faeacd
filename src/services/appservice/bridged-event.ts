import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { membershipOf } from '../../matrix/pdu.js';
import { previewState, toClientEvent, toStrippedEvent } from '../../projections/read/client-event.js';
import type { Rooms } from '../../projections/read/rooms.js';
import type { StoredEvent } from '../../projections/stored-event.js';

/** What an invite or a knock shows of its room. `given` is what came with it from another server. */
async function previewOf(rooms: Rooms, event: StoredEvent, given: string): Promise<JsonObject> {
  const membership = event.pdu.type === 'm.room.member' ? membershipOf(event) : undefined;
  if (membership !== 'invite' && membership !== 'knock') return {};
  const room = given ? undefined : await rooms.atEvent(event, 'before');
  const state = room && (await previewState(room, membership === 'invite' ? event.pdu.sender : undefined));
  return { [`${membership}_room_state`]: given ? parseJson(given) : state?.map(toStrippedEvent) };
}

/** An event as a bridge gets it. Older bridges read `user_id` and the members of `unsigned` at the top, as Synapse gives them. */
export async function bridgedEvent(rooms: Rooms, event: StoredEvent, strippedStateJson: string): Promise<JsonObject> {
  const related = await rooms.events([event.replacesState, event.redactedBy].filter((id) => id !== undefined));
  const unsigned = {
    age: Date.now() - event.pdu.origin_server_ts,
    ...(await previewOf(rooms, event, strippedStateJson)),
  };
  const shown = toClientEvent(event, { unsigned, related: new Map(related.map((one) => [one.eventId, one])) });
  return { ...unsigned, ...shown, user_id: event.pdu.sender };
}
