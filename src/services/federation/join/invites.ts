import { refuseBannedInvitee } from '../../../ingest/deciders/membership.js';
import { type PlacingProgress, placePdus } from '../../../ingest/deciders/remote-events.js';
import { draftRemoteInvite, recordOutOfBand } from '../../../ingest/deciders/remote-membership.js';
import { carry, unpack } from '../../../ingest/events/carried-event.js';
import { authSlots } from '../../../matrix/auth/auth-events.js';
import { authorise } from '../../../matrix/auth/authorise.js';
import { forbidden, invalidParam, MatrixError } from '../../../matrix/errors.js';
import { countersign } from '../../../matrix/event-signing.js';
import { isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asArray, asObject, type Json, type JsonObject } from '../../../matrix/json.js';
import { membershipOf, type Pdu } from '../../../matrix/pdu.js';
import { ROOM_VERSIONS } from '../../../matrix/room-versions.js';
import { previewState } from '../../../projections/read/client-event.js';
import { assertInvitable } from '../../../projections/read/invite-permission.js';
import { blockedRooms } from '../../../projections/views/moderation.js';
import { within } from '../../../support/within.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient, RemoteError } from '../../peers/client.js';
import { isInRoom } from '../access.js';
import { assertAllowedByAcl } from '../acl.js';
import { areSigned, checkPdus, toCandidate } from '../receive/check-pdus.js';
import { federationPath, orNothing, PeerRoom } from '../receive/peer-room.js';
import { Placing } from '../receive/placing.js';
import { signOwnEventIn, withPolicySignatures } from '../receive/policy.js';
import { withCountersignature } from './countersignature.js';
import { forClient, HANDSHAKE_TIMEOUT_MS, type RemoteMembership } from './handshake.js';
import { strippedStateJson } from './stripped-state.js';

const CATCH_UP_MS = 10_000;

/** Invites a user of another server, which has to sign the invite too. Returns the event's ID. */
export async function inviteRemoteUser(
  server: Homeserver,
  { sender, userId, roomId, content }: RemoteMembership & { readonly sender: string },
): Promise<string> {
  const present = await server.rooms.open(roomId);
  if (!present) throw forbidden(`${sender} is not in the room`);
  await refuseBannedInvitee(present, sender, userId);
  const { version } = present;
  const input = { roomId, sender, userId, content: { ...content, membership: 'invite' } };
  const drafted = unpack(await server.submit(draftRemoteInvite, input), roomId, version);
  const own = await signOwnEventIn(server, present, drafted);
  const destination = serverOf(userId);
  const invite_room_state = (await previewState(present, sender)).map(({ pdu }) => pdu);
  const send = (api: string, body: JsonObject): Promise<unknown> =>
    server.service(FederationClient).request({
      destination,
      method: 'PUT',
      path: federationPath(`${api}/invite`, roomId, own.eventId),
      body,
      timeoutMs: HANDSHAKE_TIMEOUT_MS,
      signal: server.stopping,
      ignoreBackoff: true,
    });
  const answer = await send('v2', { room_version: version.id, event: own.pdu, invite_room_state })
    .catch(async (error) => {
      const mayBeOld =
        error instanceof RemoteError && [400, 404].includes(error.status) && version.eventIds === 'named';
      if (!mayBeOld) throw error;
      return asArray((await send('v1', { ...own.pdu, unsigned: { invite_room_state } })) as Json)[1];
    })
    .catch((error) => Promise.reject(error instanceof MatrixError ? forClient(error) : error));
  const event = await withCountersignature(server, own, version, destination, asObject(answer)?.event);
  await server.submit(placePdus, { roomId, version: version.id, events: [carry(event)], arrival: 'submitted' });
  return event.eventId;
}

export interface Invitation {
  readonly origin: string;
  readonly roomId: string;
  readonly eventId: string;
  readonly versionId: string;
  readonly event: JsonObject;
  readonly state: Json | undefined;
}

/** Takes an invite for a local user, and returns it with this server's signature. */
export async function receiveInvite(server: Homeserver, invitation: Invitation): Promise<Pdu> {
  const { origin, roomId, versionId, state } = invitation;
  const version = ROOM_VERSIONS.get(versionId);
  if (!version) {
    const message = "The room's version is not supported here";
    throw new MatrixError(400, 'M_INCOMPATIBLE_ROOM_VERSION', message, { room_version: versionId });
  }
  const room = { roomId, version };
  const candidate = toCandidate(invitation.event, room);
  const { sender, state_key: userId } = candidate.pdu;
  if (candidate.eventId !== invitation.eventId) throw invalidParam('The event is not the one that the path names');
  if (membershipOf(candidate) !== 'invite') throw invalidParam('The event is not an invite');
  if (!isUserId(sender) || serverOf(sender) !== origin) throw invalidParam(`The sender is not a user of ${origin}`);
  if (!isUserId(userId) || !server.isLocal(userId)) throw invalidParam('The invitee is not a user of this server');
  await assertAllowedByAcl(server, roomId, origin);
  if (await server.views.get(blockedRooms, [roomId])) throw forbidden('This room is blocked on this server');
  if (!(await areSigned(server, [candidate], version))[0]) throw invalidParam("The invite's signature is wrong");
  await assertInvitable(server.views, userId, sender);
  if (version.hashedRoomId) {
    const create = asArray(state).find((entry) => asObject(entry)?.type === 'm.room.create');
    const [proof] = await checkPdus(server, room, [create]);
    if (!proof || proof.pdu.room_id !== undefined) throw invalidParam("The room's create event is missing or wrong");
  }

  const event = { ...candidate, pdu: countersign(candidate.pdu, version, server.signingKey) };
  const input = { roomId, version: version.id };
  const present = await server.rooms.open(roomId);
  if (present?.version === version && (await isInRoom(server, roomId, server.serverName))) {
    const events = (await withPolicySignatures(server, room, [event])).map(carry);
    const offer = (): Promise<PlacingProgress> => server.submit(placePdus, { ...input, events, arrival: 'offered' });
    const { lacking } = await offer();
    if (!lacking) return event.pdu;
    // The invite may have overtaken the events that allow it.
    if (!authorise(event, await present.inSlots(authSlots(event.pdu, version)), version).allowed) {
      const peer = new PeerRoom(server, origin, room);
      const catchingUp = async (): Promise<unknown> =>
        new Placing(peer).place(await peer.events(lacking.prevIds), 'pushed');
      await within(CATCH_UP_MS, catchingUp().catch(orNothing));
      if (!(await offer()).lacking) return event.pdu;
    }
  }
  await server.submit(recordOutOfBand, {
    ...input,
    event: carry(event),
    strippedStateJson: strippedStateJson(state, event),
  });
  return event.pdu;
}
