import { placePdus } from '../../../ingest/deciders/remote-events.js';
import { recordOutOfBand } from '../../../ingest/deciders/remote-membership.js';
import { carry } from '../../../ingest/events/carried-event.js';
import { asString, type JsonObject } from '../../../matrix/json.js';
import { authEventIds, membershipOf, type RoomEvent } from '../../../matrix/pdu.js';
import { roomVersion } from '../../../matrix/room-versions.js';
import { memberships } from '../../../projections/views/memberships.js';
import { roomVersions } from '../../../projections/views/room-state.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isInRoom } from '../access.js';
import { isAllowedByAcl } from '../acl.js';
import { type Candidate, candidatesOf, checkPdus, type RoomRef, signatureVerdicts } from './check-pdus.js';
import { type Drop, Drops, dropOfJson, dropOfUnsigned } from './drops.js';
import { JoinsUnderWay } from './joins-under-way.js';
import { PeerRoom } from './peer-room.js';
import { Placing } from './placing.js';

/** What a transaction's answer says of each PDU. A rejected one counts as handled, and has no error. */
export type PduResults = Map<string, { error?: string }>;

/**
 * Takes a transaction's PDUs for one room. Returns false if any was dropped for want of something that may yet be had.
 * It throws only if this server is at fault, and they should come again.
 */
export async function receivePdus(
  server: Homeserver,
  origin: string,
  roomId: string,
  pdus: readonly JsonObject[],
  results: PduResults,
): Promise<boolean> {
  if (!(await isInRoom(server, roomId, server.serverName))) {
    await server.service(JoinsUnderWay).ended(roomId);
    await server.freshen();
    if (!(await isInRoom(server, roomId, server.serverName))) {
      for (const json of pdus) await receiveFromOutside(server, origin, roomId, json, results);
      return true;
    }
  }
  const room = { roomId, version: roomVersion((await server.views.get(roomVersions, [roomId])) ?? '') };
  const { events, drops } = (await isAllowedByAcl(server, roomId, origin))
    ? await sift(server, room, pdus)
    : {
        events: [],
        drops: pdus.flatMap((json) => dropOfJson(json, room.version, 'acl', "The room's ACL denies this server")),
      };
  for (const { eventId, reason } of drops) results.set(eventId, { error: reason });
  // This is what the answer says if it goes out before the work is done.
  for (const { eventId } of events) results.set(eventId, { error: 'The event has not been handled yet' });
  await server.service(Drops).note(roomId, origin, drops);
  const unplaced = await new Placing(new PeerRoom(server, origin, room)).place(events, 'pushed');
  // As on other servers, an event that had to be dropped for a gap is no error: the next event brings it back.
  for (const { eventId } of events) results.set(eventId, {});
  return unplaced.length === 0 && drops.every(({ rule }) => rule !== 'signature.key');
}

async function sift(
  server: Homeserver,
  room: RoomRef,
  pdus: readonly JsonObject[],
): Promise<{ events: Candidate[]; drops: Drop[] }> {
  const drops: Drop[] = [];
  const candidates = await candidatesOf(room, pdus, (json) => json, drops);
  const verdicts = await signatureVerdicts(server, candidates, room.version);
  const events = candidates.filter(({ eventId }, index) => {
    const verdict = verdicts[index] ?? 'bad';
    if (verdict !== 'signed') drops.push(dropOfUnsigned(server, eventId, verdict));
    return verdict === 'signed';
  });
  return { events, drops };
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
