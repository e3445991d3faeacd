import { isRestrictedRule } from '../../matrix/auth/membership.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { asArray, asObject, asString, type JsonObject } from '../../matrix/json.js';
import { type Reader, scanAll } from '../../store/reader.js';
import { roomJoined, roomServers } from '../views/room-joined.js';
import { mayBeJoined } from './partial-state.js';
import type { Room } from './room.js';

/** The rooms whose members a restricted join rule lets in. */
export function allowedRoomIds(joinRules: JsonObject): string[] {
  return asArray(joinRules.allow).flatMap((entry) => {
    const condition = asObject(entry);
    return (condition?.type === 'm.room_membership' && asString(condition.room_id)) || [];
  });
}

/**
 * The local user to name in `join_authorised_via_users_server`, or undefined if the join needs none. Throws 403 if the
 * user meets no condition, and a 400 (`M_UNABLE_TO_AUTHORISE_JOIN`, `M_UNABLE_TO_GRANT_JOIN`) if another server may
 * be able to help. In a decider, `views` is `decision.views`.
 */
export async function restrictedJoinAuthoriser(
  views: Reader,
  room: Room,
  userId: string,
  serverName: string,
): Promise<string | undefined> {
  if (!(await assertMeetsJoinConditions(views, room, userId, serverName))) return undefined;
  const levels = await room.powerLevels();
  for await (const { key } of scanAll(views, roomJoined, { prefix: [room.roomId, serverName] })) {
    const member = key[2];
    if (levels.ofUser(member) >= levels.named('invite') && (await room.membership(member)) === 'join') return member;
  }
  throw new MatrixError(400, 'M_UNABLE_TO_GRANT_JOIN', 'No member on this server has the power to invite');
}

/** Throws as `restrictedJoinAuthoriser` does. Returns whether there were conditions to meet. */
export async function assertMeetsJoinConditions(
  views: Reader,
  room: Room,
  userId: string,
  serverName: string,
): Promise<boolean> {
  const rules = (await room.get('m.room.join_rules'))?.pdu.content;
  if (!rules || !isRestrictedRule(rules.join_rule, room.version)) return false;
  const membership = await room.membership(userId);
  if (membership === 'join' || membership === 'invite') return false;
  if (membership === 'ban') throw forbidden('You are banned from this room');

  const origin = serverOf(userId);
  const verdicts = await Promise.all(
    allowedRoomIds(rules).map(async (roomId) => {
      // A server that is not in a room knows only that its own users are not.
      if (!(await views.get(roomServers, [roomId, serverName]))) return origin === serverName ? false : undefined;
      if (await views.get(roomJoined, [roomId, origin, userId])) return true;
      return (await mayBeJoined(views, roomId, userId)) ? undefined : false;
    }),
  );
  if (verdicts.includes(true)) return true;
  if (verdicts.includes(undefined)) {
    throw new MatrixError(400, 'M_UNABLE_TO_AUTHORISE_JOIN', 'This server is not in the rooms that grant access');
  }
  throw forbidden('You are in none of the rooms that grant access to this one');
}
