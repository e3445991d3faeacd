import { advanceFollower } from '../../ingest/deciders/followers.js';
import { MatrixError } from '../../matrix/errors.js';
import { localpartOf, serverOf } from '../../matrix/identifiers.js';
import { type Account, accounts } from '../../projections/views/accounts.js';
import { aliases } from '../../projections/views/directory.js';
import { followers } from '../../projections/views/followers.js';
import { memberships } from '../../projections/views/memberships.js';
import { scanAll } from '../../store/reader.js';
import { ensureAccount } from '../context/ensure-account.js';
import { defineFollower } from '../context/follower.js';
import { BackgroundWorker, type Homeserver } from '../context/homeserver.js';
import { createRoom, join } from '../rooms/actions.js';
import { locateRoom } from '../rooms/aliases.js';
import { changeMembership } from '../rooms/change-membership.js';
import { noticeSender } from './user-ids.js';

/** Whether the name of a room leads to another server, which may be slow or dead. */
type Reach = 'local' | 'remote';

/** A room ID of version 12 names no server, so it can only be of a room that this server is in. */
const reachOf = (server: Homeserver, room: string): Reach =>
  room.includes(':') && !server.isLocal(room) ? 'remote' : 'local';

const roomsWithin = (server: Homeserver, reach: Reach): string[] =>
  server.settings.auto_join_rooms.filter((room) => reachOf(server, room) === reach);

const hostOf = ({ settings, serverName }: Homeserver): string | undefined =>
  settings.auto_join_mxid_localpart && `@${settings.auto_join_mxid_localpart}:${serverName}`;

const isPerson = (server: Homeserver, userId: string, account: Account): boolean =>
  !account.appServiceId && userId !== noticeSender(server);

const hasErrcode = (error: unknown, errcode: string): boolean =>
  error instanceof MatrixError && error.errcode === errcode;

/** Whoever creates a room owns it, so that does not fall to just any newcomer. */
async function mayFound(server: Homeserver, userId: string, account: Account): Promise<boolean> {
  if (account.admin || account.guest) return account.admin;
  for await (const { key, value } of scanAll(server.views, accounts)) {
    if (key[0] !== userId && !value.guest && isPerson(server, key[0], value)) return false;
  }
  return true;
}

async function createIfMissing(server: Homeserver, alias: string, userId: string, account: Account): Promise<void> {
  if (await server.views.get(aliases, [alias])) return;
  const host = hostOf(server);
  if (host) await ensureAccount(server, { userId: host, displayName: localpartOf(host) });
  else if (!(await mayFound(server, userId, account))) return;
  const options = { room_alias_name: localpartOf(alias), preset: 'public_chat' } as const;
  await createRoom(server, { userId: host ?? userId }, options).catch((error) => {
    if (!hasErrcode(error, 'M_ROOM_IN_USE')) throw error;
  });
}

async function enter(server: Homeserver, room: string, userId: string, account: Account): Promise<void> {
  const isAlias = room.startsWith('#');
  if (isAlias && server.isLocal(room) && server.settings.autocreate_auto_join_rooms) {
    await createIfMissing(server, room, userId, account);
  }
  const { roomId, servers } = await locateRoom(server, room, !isAlias && room.includes(':') ? [serverOf(room)] : []);
  const membership = async (): Promise<string> =>
    (await server.views.get(memberships, [userId, roomId]))?.membership ?? 'none';
  // Someone who has left by now is not brought back.
  if (!['none', 'invite'].includes(await membership())) return;
  const entry = { room: roomId, userId, via: servers };
  try {
    await join(server, entry);
  } catch (error) {
    const host = hostOf(server);
    if (!host || !hasErrcode(error, 'M_FORBIDDEN')) throw error;
    await changeMembership(server, { roomId, sender: host, userId, membership: 'invite' }).catch(async (refusal) => {
      if ((await membership()) !== 'join') throw refusal;
    });
    await join(server, entry);
  }
}

/** Has a new account join `auto_join_rooms`. A room that it cannot join is logged. It may be called again, even at once. */
export async function autoJoin(server: Homeserver, userId: string, reach: Reach): Promise<void> {
  const rooms = roomsWithin(server, reach);
  const account = rooms.length > 0 ? await server.views.get(accounts, [userId]) : undefined;
  if (!account || account.deactivated || !isPerson(server, userId, account)) return;
  if (account.guest && !server.settings.auto_join_rooms_for_guests) return;
  for (const room of rooms) {
    await enter(server, room, userId, account).catch((err: unknown) => {
      const cause = err instanceof MatrixError ? { cause: err.message } : { err };
      server.logger.warn({ userId, room, ...cause }, 'A new account could not join a room of auto_join_rooms');
    });
  }
}

/** Follows the log, so that it misses no account, however that was made and whenever the server stopped. */
export function defineAutoJoiner(reach: Reach): BackgroundWorker {
  const name = `auto-join ${reach}`;
  const follower = defineFollower(name, (server, record, cursor) => {
    if (record.type !== 'AccountCreated' || record.body.appServiceId) return undefined;
    return autoJoin(server, record.body.userId, reach).then(async () => {
      // A join that the shutdown cut short is tried again.
      if (!server.stopping.aborted) await server.submit(advanceFollower, cursor);
    });
  });
  return new BackgroundWorker(name, 'leader', async (server, signal) => {
    const isOn = roomsWithin(server, reach).length > 0;
    const wasOn = Boolean(await server.views.get(followers, [name]));
    // Accounts that were made while the list was empty are not new.
    if (isOn !== wasOn) await server.submit(advanceFollower, { name, through: isOn ? server.views.position : 0 });
    if (isOn) await follower.run(server, signal);
  });
}
