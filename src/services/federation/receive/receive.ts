import { placePdus } from '../../../ingest/deciders/remote-events.js';
import { recordOutOfBand } from '../../../ingest/deciders/remote-membership.js';
import { carry } from '../../../ingest/events/carried-event.js';
import { MatrixError } from '../../../matrix/errors.js';
import { identify } from '../../../matrix/event-signing.js';
import { isEventId } from '../../../matrix/identifiers.js';
import { asString, isObject, type JsonObject } from '../../../matrix/json.js';
import { authEventIds, membershipOf, type Pdu, type RoomEvent } from '../../../matrix/pdu.js';
import { type RoomVersion, roomVersion } from '../../../matrix/room-versions.js';
import { memberships } from '../../../projections/views/memberships.js';
import { roomVersions } from '../../../projections/views/room-state.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isInRoom } from '../access.js';
import { isAllowedByAcl } from '../acl.js';
import { areSigned, type Candidate, checkPdus, type RoomRef, toCandidate } from './check-pdus.js';
import { JoinsUnderWay } from './joins-under-way.js';
import { PeerRoom } from './peer-room.js';
import { Placing } from './placing.js';

/** What a transaction's answer says of each PDU. A rejected one counts as handled, and has no error. */
export type PduResults = Map<string, { error?: string }>;

/** The ID of a PDU that may be malformed, for the answer alone. */
function idOf(json: JsonObject, version: RoomVersion): string | undefined {
  const eventId = isObject(json.content) ? identify(json as Pdu, version).eventId : undefined;
  return isEventId(eventId) ? eventId : undefined;
}

/** Takes a transaction's PDUs for one room. It throws only if this server is at fault, and they should come again. */
export async function receivePdus(
  server: Homeserver,
  origin: string,
  roomId: string,
  pdus: readonly JsonObject[],
  results: PduResults,
): Promise<void> {
  if (!(await isInRoom(server, roomId, server.serverName))) {
    await server.service(JoinsUnderWay).ended(roomId);
    await server.freshen();
    if (!(await isInRoom(server, roomId, server.serverName))) {
      for (const json of pdus) await receiveFromOutside(server, origin, roomId, json, results);
      return;
    }
  }
  const room = { roomId, version: roomVersion((await server.views.get(roomVersions, [roomId])) ?? '') };
  const refuse = (json: JsonObject, error: string): void => {
    const eventId = idOf(json, room.version);
    if (eventId !== undefined) results.set(eventId, { error });
  };
  if (!(await isAllowedByAcl(server, roomId, origin))) {
    for (const json of pdus) refuse(json, "The room's ACL denies this server");
    return;
  }
  const candidates: Candidate[] = [];
  for (const json of pdus) {
    try {
      candidates.push(toCandidate(json, room));
    } catch (error) {
      if (!(error instanceof MatrixError)) throw error;
      refuse(json, error.message);
    }
  }
  const signed = await areSigned(server, candidates, room.version);
  const events = candidates.filter((_, index) => signed[index]);
  for (const { eventId } of candidates) results.set(eventId, { error: 'A required signature is missing or wrong' });
  // This is what the answer says if it goes out before the work is done.
  for (const { eventId } of events) results.set(eventId, { error: 'The event has not been handled yet' });
  const dropped = await new Placing(new PeerRoom(server, origin, room)).place(events, 'pushed');
  // As on other servers, an event that had to be dropped for a gap is no error: the next event brings it back.
  for (const { eventId } of events) results.set(eventId, {});
  if (dropped.length > 0)
    server.logger.info({ origin, roomId, dropped }, 'The ancestors of events could not be fetched');
}

/** Of a room that this server is not in, only the end of a local user's invite, knock or ban is of interest. */
async function receiveFromOutside(
  server: Homeserver,
  origin: string,
  roomId: string,
  json: JsonObject,
  results: PduResults,
): Promise<void> {
  const userId = asString(json.state_key);
  if (json.type !== 'm.room.member' || userId === undefined || !server.isLocal(userId)) return;
  const own = await server.views.get(memberships, [userId, roomId]);
  const standing = own && (await server.rooms.event(own.eventId));
  if (!standing || !(await isAllowedByAcl(server, roomId, origin))) return;
  const room: RoomRef = { roomId, version: roomVersion(standing.roomVersion) };
  const [event] = await checkPdus(server, room, [json]);
  if (!event || !['leave', 'ban'].includes(membershipOf(event) ?? '')) return;
  if (!authEventIds(event.pdu).includes(standing.eventId)) return;

  const input = { roomId, version: room.version.id };
  results.set(event.eventId, {});
  // Straight after the last local user has gone, the room as it was is still enough to judge by.
  if (!own.outOfBand) {
    const { lacking } = await server.submit(placePdus, { ...input, events: [carry(event)], arrival: 'pushed' });
    if (!lacking) return;
  }
  if (mayEnd(event, standing)) {
    await server.submit(recordOutOfBand, { ...input, event: carry(event), replaces: standing.eventId });
  }
}

/** Without the room's state, nobody's power can be checked. An inviter may still take the invite back. */
function mayEnd({ pdu }: RoomEvent, standing: RoomEvent): boolean {
  const membership = membershipOf(standing);
  return membership === 'knock' || (membership !== 'leave' && pdu.sender === standing.pdu.sender);
}
