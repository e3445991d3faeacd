import { newRecord } from '../../log/record.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { restrictedJoinAuthoriser } from '../../projections/read/restricted-join.js';
import type { Room } from '../../projections/read/room.js';
import { accounts } from '../../projections/views/accounts.js';
import { memberships } from '../../projections/views/memberships.js';
import { defineCommand } from '../command.js';
import { commitState } from '../events/local-events.js';
import type { RoomDraft } from '../events/room-draft.js';

export interface MemberRequest {
  readonly roomId: string;
  readonly sender: string;
  readonly userId: string;
  readonly membership: string;
  /** The rest of the member event's content. */
  readonly content?: JsonObject | undefined;
  readonly timestampMs?: number | undefined;
  /** Both are a `leave`, and neither must do the other's work by accident. */
  readonly intent?: 'kick' | 'unban' | undefined;
  /** Changes the content of a join, and is refused if the user has left meanwhile. */
  readonly onlyIfJoined?: boolean | undefined;
}

const badState = (message: string): MatrixError => new MatrixError(403, 'M_BAD_STATE', message);

/** Clients know this error, and offer to lift the ban. */
export async function refuseBannedInvitee(
  room: Pick<Room, 'membership'>,
  sender: string,
  userId: string,
): Promise<void> {
  if ((await room.membership(userId)) === 'ban' && (await room.membership(sender)) === 'join')
    throw badState(`${userId} is banned`);
}

async function checkIntent(room: RoomDraft, request: MemberRequest): Promise<void> {
  const { sender, userId, membership, intent, onlyIfJoined } = request;
  if (membership === 'invite') await refuseBannedInvitee(room.present, sender, userId);
  if (!intent && !onlyIfJoined) return;
  if ((await room.present.membership(sender)) !== 'join') throw forbidden(`${sender} is not in the room`);
  const member = (await room.present.get('m.room.member', userId))?.pdu;
  const present = member?.content.membership ?? 'leave';
  if (intent === 'unban' && present !== 'ban') throw badState(`${userId} is not banned`);
  if (intent !== 'kick') return;
  if (present === 'ban') throw badState(`${userId} is banned`);
  const isRepeat = member?.sender === sender && member.content.reason === request.content?.reason;
  if (present === 'leave' && !isRepeat) throw forbidden(`${userId} is not in the room`);
}

async function termsOfJoin(room: RoomDraft, userId: string): Promise<JsonObject> {
  const { views, signingKey } = room.term;
  const terms: JsonObject = {};
  if ((await views.get(accounts, [userId]))?.guest) {
    const access = (await room.present.get('m.room.guest_access'))?.pdu.content.guest_access;
    if (access !== 'can_join') throw new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', 'Guests cannot join this room');
    terms.kind = 'guest';
  }
  const authoriser = await restrictedJoinAuthoriser(views, room.present, userId, signingKey.serverName);
  if (authoriser) terms.join_authorised_via_users_server = authoriser;
  return terms;
}

/** Returns the member event's ID, or null if this server is not in the room and so cannot decide. */
export const setMembership = defineCommand(
  'membership.set',
  async (decision, request: MemberRequest & { abandoned?: boolean }) => {
    const { roomId, sender, userId, membership, timestampMs } = request;
    const room = await decision.room(roomId);
    if (!room || !(room.isResident || request.abandoned)) return null;
    // Only a server that has all the members knows whether the user is banned, or invited.
    const isEntering = sender === userId && (membership === 'join' || membership === 'knock');
    if (isEntering && room.isPartial && (await room.present.membership(userId)) === undefined) return null;
    await checkIntent(room, request);
    const content = { ...request.content, membership, ...(membership === 'join' && (await termsOfJoin(room, userId))) };
    return commitState(room, { type: 'm.room.member', sender, stateKey: userId, content, timestampMs });
  },
);

export const forgetRoom = defineCommand('room.forget', async (decision, input: { userId: string; roomId: string }) => {
  const own = await decision.views.get(memberships, [input.userId, input.roomId]);
  if (!own || own.forgotten) return;
  if (own.membership !== 'leave' && own.membership !== 'ban') {
    throw new MatrixError(400, 'M_UNKNOWN', 'Leave the room before you forget it');
  }
  decision.append(newRecord('RoomForgotten', input));
});
