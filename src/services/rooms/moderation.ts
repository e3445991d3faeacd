import { withdrawRoom } from '../../ingest/deciders/directory.js';
import { forgetRoom } from '../../ingest/deciders/membership.js';
import { recordShutdown, setRoomBlock } from '../../ingest/deciders/moderation.js';
import type { RoomShutDown } from '../../log/generated/types.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { isRoomId, isUserId } from '../../matrix/identifiers.js';
import { asObject } from '../../matrix/json.js';
import type { Room } from '../../projections/read/room.js';
import { accounts } from '../../projections/views/accounts.js';
import { memberships } from '../../projections/views/memberships.js';
import { inParallel } from '../../support/in-parallel.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { createRoom, join, send, sendState } from './actions.js';
import { locateRoom } from './aliases.js';
import { changeMembership } from './change-membership.js';
import { knownRoom, localUsersOf } from './inventory.js';
import { joinedMembers } from './members.js';

const MAX_RECORDED_USERS = 1000;
const NOTICE_ROOM_NAME = 'Room closed';
const NOTICE = "A room that you were in has been closed by this server's administrators.";

export interface Shutdown {
  readonly roomId: string;
  readonly adminId: string;
  readonly block?: boolean | undefined;
  /** Makes the users forget the room, and hides it from the list of rooms. */
  readonly purge?: boolean | undefined;
  /** A local user ID, which need not be registered. It creates a read-only room that the members are moved to. */
  readonly noticeSender?: string | undefined;
  readonly noticeRoomName?: string | undefined;
  readonly notice?: string | undefined;
}

/** The room need not be known here. */
export async function blockRoom(server: Homeserver, roomId: string, blocked: boolean, adminId: string): Promise<void> {
  if (!isRoomId(roomId)) throw invalidParam('That is not a room ID');
  await server.submit(setRoomBlock, { roomId, blocked, userId: adminId });
}

async function openNoticeRoom(
  server: Homeserver,
  sender: string,
  { noticeRoomName, notice }: Shutdown,
): Promise<string> {
  const roomId = await createRoom(
    server,
    { userId: sender },
    {
      preset: 'public_chat',
      name: noticeRoomName ?? NOTICE_ROOM_NAME,
      power_level_content_override: { users_default: -10 },
    },
  );
  await send(server, {
    roomId,
    sender,
    type: 'm.room.message',
    content: { msgtype: 'm.text', body: notice ?? NOTICE },
  });
  return roomId;
}

/** Takes every local user out of a room and withdraws its names. Its events stay in the log. It is safe to repeat. */
export async function shutDownRoom(server: Homeserver, shutdown: Shutdown): Promise<RoomShutDown> {
  const { roomId, adminId, block, purge = false, noticeSender } = shutdown;
  if (noticeSender !== undefined && !(isUserId(noticeSender) && server.isLocal(noticeSender))) {
    throw invalidParam('The creator of the new room must be a user ID of this server');
  }
  if (block) await blockRoom(server, roomId, true, adminId);
  const room = block ? await server.rooms.open(roomId) : await knownRoom(server, roomId);
  const newRoomId = room && noticeSender ? await openNoticeRoom(server, noticeSender, shutdown) : undefined;
  const aliases = await server.submit(withdrawRoom, { roomId, userId: adminId, successorId: newRoomId });

  const users = room ? await localUsersOf(server, room) : [];
  const held = await server.views.getMany(
    memberships,
    users.map((userId) => [userId, roomId] as const),
  );
  const having = (...wanted: string[]): string[] =>
    users.filter((_, index) => wanted.includes(held[index]?.membership ?? ''));
  const kicked: string[] = [];
  const failed = new Set<string>();
  const remove = async (userId: string): Promise<void> => {
    try {
      await changeMembership(server, { roomId, sender: userId, userId, membership: 'leave' });
      kicked.push(userId);
    } catch (err) {
      server.logger.warn({ err, roomId, userId }, 'A user could not be removed from a room');
      failed.add(userId);
    }
  };
  // Invites are declined first, while this server is still in the room.
  await inParallel(having('invite', 'knock'), remove);
  await inParallel(having('join'), remove);
  if (purge)
    await inParallel(
      users.filter((userId) => !failed.has(userId)),
      (userId) => server.submit(forgetRoom, { userId, roomId }),
    );
  if (newRoomId) {
    await inParallel(having('join'), (userId) =>
      join(server, { room: newRoomId, userId }).catch((err) =>
        server.logger.warn({ err, userId }, 'A user could not be moved'),
      ),
    );
  }
  const result = {
    roomId,
    deleteId: randomLetters(16),
    userId: adminId,
    kickedUsers: kicked.sort().slice(0, MAX_RECORDED_USERS),
    failedUsers: [...failed].slice(0, MAX_RECORDED_USERS),
    aliases,
    newRoomId: newRoomId ?? '',
    hidden: purge,
  };
  await server.submit(recordShutdown, result);
  return result;
}

async function strongestLocalMember(server: Homeserver, room: Room): Promise<string | undefined> {
  const levels = await room.powerLevels();
  const members = (await joinedMembers(room))
    .map(({ pdu }) => pdu.state_key ?? '')
    .filter((userId) => server.isLocal(userId));
  return members.reduce<string | undefined>(
    (best, userId) => (best && levels.ofUser(best) >= levels.ofUser(userId) ? best : userId),
    undefined,
  );
}

async function inviteIfNeeded(server: Homeserver, room: Room, sender: string, userId: string): Promise<void> {
  const isPublic = (await room.get('m.room.join_rules'))?.pdu.content.join_rule === 'public';
  if (isPublic || ['join', 'invite'].includes((await room.membership(userId)) ?? '')) return;
  await changeMembership(server, { roomId: room.roomId, sender, userId, membership: 'invite' });
}

/** Has the most powerful local member give a user the same power, and invite them if they could not join. */
export async function makeRoomAdmin(server: Homeserver, idOrAlias: string, userId: string): Promise<void> {
  if (!isUserId(userId)) throw invalidParam('That is not a user ID');
  const room = await knownRoom(server, (await locateRoom(server, idOrAlias)).roomId);
  const levels = await room.powerLevels();
  const sender = await strongestLocalMember(server, room);
  const needed = levels.toSend('m.room.power_levels', true);
  if (!sender || levels.ofUser(sender) < needed)
    throw new MatrixError(400, 'M_UNKNOWN', 'No local member may change power levels');
  // A creator's power is infinite, and cannot be passed on.
  const level = Number.isFinite(levels.ofUser(sender)) ? levels.ofUser(sender) : Math.max(100, needed);
  if (levels.ofUser(userId) < level) {
    const implied = Number.isFinite(levels.ofUser(sender)) ? { users: { [sender]: level } } : {};
    const before = (await room.get('m.room.power_levels'))?.pdu.content ?? implied;
    const content = { ...before, users: { ...asObject(before.users), [userId]: level } };
    await sendState(server, { roomId: room.roomId, sender, type: 'm.room.power_levels', content });
  }
  await inviteIfNeeded(server, room, sender, userId);
}

/** Joins a local user to a room. If it is not public, the administrator must be in it and able to invite. */
export async function joinUser(
  server: Homeserver,
  { room: idOrAlias, userId, adminId, via }: { room: string; userId: string; adminId: string; via?: readonly string[] },
): Promise<string> {
  if (!isUserId(userId) || !server.isLocal(userId)) throw invalidParam('Only local users can be joined to a room');
  const account = await server.views.get(accounts, [userId]);
  if (!account || account.deactivated) throw notFound('There is no such user');
  const { roomId, servers } = await locateRoom(server, idOrAlias, via);
  const room = await server.rooms.open(roomId);
  if (room && (await room.membership(adminId)) === 'join') await inviteIfNeeded(server, room, adminId, userId);
  return join(server, { room: roomId, userId, via: servers });
}
