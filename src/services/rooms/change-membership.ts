import { type MemberRequest, setMembership } from '../../ingest/deciders/membership.js';
import { forbidden, invalidParam, MatrixError } from '../../matrix/errors.js';
import { isRoomId, isUserId } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { assertInvitable } from '../../projections/read/invite-permission.js';
import { memberProfile } from '../../projections/read/member-profile.js';
import { accounts } from '../../projections/views/accounts.js';
import { memberships } from '../../projections/views/memberships.js';
import { blockedRooms } from '../../projections/views/moderation.js';
import { memberCounts } from '../../projections/views/room-joined.js';
import { AppServices } from '../appservice/registry.js';
import type { Homeserver } from '../context/homeserver.js';
import { untilKnown } from '../context/member-arrival.js';
import { inviteRemoteUser, joinRemoteRoom, knockRemoteRoom, leaveRemoteRoom } from '../federation/join/membership.js';
import { joinAsGuest } from './remote-guests.js';
import { otherServers, serversThatCanInvite } from './servers.js';
import { followUpgrade } from './upgrades.js';

export interface MembershipRequest extends MemberRequest {
  /** Servers to join or knock through, if this one is not in the room. */
  readonly via?: readonly string[] | undefined;
}

const ENTERING = ['join', 'invite', 'knock'];

/** Changes a user's membership, in a room of this server or through another. Returns the member event's ID. */
export async function changeMembership(server: Homeserver, given: MembershipRequest): Promise<string> {
  const { roomId, sender, userId, membership } = given;
  if (!isRoomId(roomId)) throw invalidParam('That is not a room ID');
  if (!isUserId(userId)) throw invalidParam('That is not a user ID');
  const isEntering = ENTERING.includes(membership);
  if (isEntering && (await server.views.get(blockedRooms, [roomId])))
    throw forbidden('This room is blocked on this server');

  // Only a server that has checked a restricted join may say who authorised it.
  const { join_authorised_via_users_server: _claimed, membership: _named, ...chosen } = given.content ?? {};
  const content: JsonObject = isEntering ? { ...(await memberProfile(server.views, userId)), ...chosen } : chosen;
  const request = { ...given, content };
  if (sender === userId && membership !== 'invite') {
    const eventId = await changeOwn(server, request);
    if (membership === 'join' && !given.onlyIfJoined) await followUpgrade(server, userId, roomId);
    return eventId;
  }
  if (membership === 'join' || membership === 'knock') throw forbidden(`You cannot ${membership} for another user`);
  await untilKnown(server, roomId, sender, userId);
  if (membership === 'invite') {
    if (!server.isLocal(userId)) return inviteRemoteUser(server, { sender, userId, roomId, content });
    await assertInvitable(server.views, userId, sender);
    await server.service(AppServices).queryUser(userId);
  }
  const eventId = await server.submit(setMembership, request);
  if (eventId === null) throw forbidden(`${sender} is not in the room`);
  return eventId;
}

async function changeOwn(server: Homeserver, request: MembershipRequest): Promise<string> {
  const { roomId, userId, membership, content } = request;
  const own = await server.views.get(memberships, [userId, roomId]);
  const isPending = own?.membership === 'invite' || own?.membership === 'knock';
  if (membership === 'leave' && isPending) {
    await refuseToDeclineNotices(server, userId, own.eventId);
    if (own.outOfBand && !request.intent) return leaveRemoteRoom(server, { userId, roomId, content });
  }
  // With nobody left in a room no server can speak for it, so an invite to it is declined here.
  const abandoned =
    membership === 'leave' &&
    isPending &&
    !own.outOfBand &&
    (await server.views.get(memberCounts, [roomId]))?.joined === 0;
  try {
    const eventId = await server.submit(setMembership, { ...request, abandoned });
    if (eventId !== null) return eventId;
  } catch (error) {
    if (!(error instanceof MatrixError)) throw error;
    if (error.errcode.startsWith('M_UNABLE_TO_')) return joinThroughAuthoriser(server, request, error);
    // An invite may have reached this server ahead of its place in the room.
    if (!(error.errcode === 'M_FORBIDDEN' && isPending && own.outOfBand && membership === 'join')) throw error;
  }
  if (request.onlyIfJoined || request.intent) throw forbidden(`${userId} is not in the room`);
  if (membership === 'join' || membership === 'knock') return enterRemoteRoom(server, request);
  if (membership === 'leave' && isPending) return leaveRemoteRoom(server, { userId, roomId, content });
  if (membership === 'leave' && own?.membership === 'leave') return own.eventId;
  throw forbidden(`${userId} is not in the room`);
}

async function refuseToDeclineNotices(
  { rooms, views, serverName }: Homeserver,
  userId: string,
  inviteId: string,
): Promise<void> {
  if ((await rooms.event(inviteId))?.pdu.sender !== `@_server:${serverName}`) return;
  if ((await views.get(accounts, [userId]))?.deactivated) return;
  throw new MatrixError(403, 'M_CANNOT_LEAVE_SERVER_NOTICE_ROOM', "You cannot decline this server's notices");
}

async function joinThroughAuthoriser(
  server: Homeserver,
  request: MembershipRequest,
  cause: MatrixError,
): Promise<string> {
  const { roomId, userId, content } = request;
  const room = await server.rooms.open(roomId);
  const via = room ? await serversThatCanInvite(server, room) : [];
  if (via.length === 0) throw forbidden(cause.message);
  return ((await isGuest(server, userId)) ? joinAsGuest : joinRemoteRoom)(server, { userId, roomId, via, content });
}

const isGuest = async ({ views }: Homeserver, userId: string): Promise<boolean> =>
  Boolean((await views.get(accounts, [userId]))?.guest);

async function enterRemoteRoom(server: Homeserver, request: MembershipRequest): Promise<string> {
  const { roomId, userId, content } = request;
  const via = otherServers(server, request.via ?? []);
  if (await isGuest(server, userId)) {
    if (request.membership === 'join') return joinAsGuest(server, { userId, roomId, via, content });
    throw new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', 'Guests cannot knock');
  }
  return (request.membership === 'join' ? joinRemoteRoom : knockRemoteRoom)(server, { userId, roomId, via, content });
}
