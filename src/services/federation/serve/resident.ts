import { placePdus } from '../../../ingest/deciders/remote-events.js';
import { draftRemoteMembership } from '../../../ingest/deciders/remote-membership.js';
import { carry } from '../../../ingest/events/carried-event.js';
import { forbidden, invalidParam, MatrixError } from '../../../matrix/errors.js';
import { countersign } from '../../../matrix/event-signing.js';
import { isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asString, type JsonObject } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import { membershipOf } from '../../../matrix/pdu.js';
import { assertMeetsJoinConditions } from '../../../projections/read/restricted-join.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import type { Homeserver } from '../../context/homeserver.js';
import { roomForHandshake } from '../access.js';
import { areSigned, toCandidate } from '../receive/check-pdus.js';
import { withPolicySignatures } from '../receive/policy.js';
import { eventOfRoom } from './state.js';

export interface Handshake {
  readonly origin: string;
  readonly roomId: string;
  readonly membership: 'join' | 'leave' | 'knock';
}

/** The first half of a handshake. `versions` are those that the caller supports, where it has to say. */
export async function offerTemplate(
  server: Homeserver,
  { origin, roomId, membership }: Handshake,
  userId: string,
  versions?: readonly string[],
): Promise<JsonObject> {
  if (!isUserId(userId)) throw invalidParam('The user ID is malformed');
  if (serverOf(userId) !== origin) throw forbidden(`${userId} is not a user of ${origin}`);
  const room_version = (await roomForHandshake(server, roomId, origin)).version.id;
  if (versions && !versions.includes(room_version)) {
    const message = "Your server does not support the room's version";
    throw new MatrixError(400, 'M_INCOMPATIBLE_ROOM_VERSION', message, { room_version });
  }
  return { room_version, event: parseJson(await server.submit(draftRemoteMembership, { roomId, userId, membership })) };
}

/** The second half: the event enters the room and is sent on to its servers, or the request is refused. */
export async function admitMembership(
  server: Homeserver,
  { origin, roomId, membership }: Handshake,
  eventId: string,
  json: JsonObject,
): Promise<{ room: Room; event: StoredEvent }> {
  const room = await roomForHandshake(server, roomId, origin);
  const { version } = room;
  let candidate = toCandidate(json, room);
  const { sender, state_key, content } = candidate.pdu;
  if (candidate.eventId !== eventId) throw invalidParam('The event is not the one that the path names');
  if (membershipOf(candidate) !== membership) throw invalidParam(`The event is not a ${membership}`);
  if (state_key !== sender) throw invalidParam('The state key must be the sender');
  if (serverOf(sender) !== origin) throw forbidden(`${sender} is not a user of ${origin}`);

  const authoriser = asString(content.join_authorised_via_users_server);
  if (membership === 'join' && version.restrictedJoins && authoriser !== undefined && server.isLocal(authoriser)) {
    // The signature would hold on any fork, so it is given only for a join that the present conditions call for.
    const hadConditions = await assertMeetsJoinConditions(server.views, room, sender, server.serverName);
    const isExpected = ['join', 'invite'].includes((await room.membership(sender)) ?? '');
    if (!hadConditions && !isExpected) throw forbidden('The room has no conditions that this server could vouch for');
    candidate = { ...candidate, pdu: countersign(candidate.pdu, version, server.signingKey) };
  }
  if (!(await areSigned(server, [candidate], version))[0]) throw forbidden('A required signature is missing or wrong');
  const events = (await withPolicySignatures(server, room, [candidate])).map(carry);
  const { lacking } = await server.submit(placePdus, { roomId, version: version.id, events, arrival: 'submitted' });
  if (lacking) throw invalidParam('The event refers to events that this server does not have');
  return { room, event: await eventOfRoom(room, eventId) };
}
