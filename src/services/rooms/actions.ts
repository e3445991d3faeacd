import { createRoom as createRoomCommand } from '../../ingest/deciders/create-room.js';
import { sendEvent } from '../../ingest/deciders/send.js';
import type { RoomEventRequest } from '../../ingest/events/local-events.js';
import { badJson, invalidParam } from '../../matrix/errors.js';
import { isUserId } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { merged } from '../../matrix/merged.js';
import type { RoomOptions } from '../../matrix/room-plan.js';
import { inParallel } from '../../support/in-parallel.js';
import { nextMillisecond } from '../../support/waiting.js';
import { AppServices } from '../appservice/registry.js';
import type { Homeserver } from '../context/homeserver.js';
import { type Actor, CANONICAL_ALIAS, checkCanonicalAlias, checkNewAlias, locateRoom } from './aliases.js';
import { changeMembership } from './change-membership.js';
import { mayPublish } from './public-rooms.js';

type Sending = Pick<
  RoomEventRequest,
  'roomId' | 'sender' | 'type' | 'content' | 'timestampMs' | 'transaction' | 'redacts'
>;

/** Sends an event that is not state. Returns its ID once it is durable, as all of these do. */
export const send = (server: Homeserver, event: Sending): Promise<string> => server.submit(sendEvent, event);

export async function sendState(server: Homeserver, event: Sending & { readonly stateKey?: string }): Promise<string> {
  const { roomId, sender, type, stateKey = '', content, timestampMs } = event;
  if (type === 'm.room.member') {
    const { membership } = content;
    if (typeof membership !== 'string') throw badJson('A member event needs a "membership"');
    return changeMembership(server, { roomId, sender, userId: stateKey, membership, content, timestampMs });
  }
  if (type === CANONICAL_ALIAS && stateKey === '') await checkCanonicalAlias(server, roomId, sender, content);
  return server.submit(sendEvent, { ...event, stateKey });
}

export interface Entry {
  /** A room ID or an alias. */
  readonly room: string;
  readonly userId: string;
  readonly via?: readonly string[] | undefined;
  readonly content?: JsonObject | undefined;
}

async function enter(server: Homeserver, membership: string, { room, userId, via, content }: Entry): Promise<string> {
  const { roomId, servers } = await locateRoom(server, room, via);
  await changeMembership(server, { roomId, sender: userId, userId, membership, content, via: servers });
  return roomId;
}

/** Joins a room here or on another server. Returns the room's ID. */
export const join = (server: Homeserver, entry: Entry): Promise<string> => enter(server, 'join', entry);
export const knock = (server: Homeserver, entry: Entry): Promise<string> => enter(server, 'knock', entry);

/** Returns the room's ID. */
export async function createRoom(server: Homeserver, actor: Actor, options: RoomOptions = {}): Promise<string> {
  const { room_alias_name: aliasName, invite = [] } = options;
  const { userId: sender } = actor;
  if (!invite.every(isUserId)) throw invalidParam('"invite" must be a list of user IDs');
  if (aliasName?.includes(':')) throw invalidParam('"room_alias_name" is the part of an alias before the colon');
  if (aliasName) checkNewAlias(server, `#${aliasName}:${server.serverName}`, actor);
  if (invite.length > 0)
    await inParallel(
      invite.filter((userId) => server.isLocal(userId)),
      (userId) => server.service(AppServices).queryUser(userId),
    );
  // So that a room never seems to have existed at a time that its creator read before asking for it.
  await nextMillisecond();
  const input = merged(options, { creator: sender, publish: mayPublish(server, actor) });
  const roomId = await server.submit(createRoomCommand, input);
  if (invite.length === 0) return roomId;

  const content = options.is_direct ? { is_direct: true } : {};
  // The room exists by now. An error in place of its ID would only make the client create another.
  const inviteRemote = (userId: string): Promise<unknown> =>
    changeMembership(server, { roomId, sender, userId, membership: 'invite', content }).catch((err) =>
      server.logger.warn({ err, roomId, userId }, 'An invite to a new room failed'),
    );
  // All at once, so that servers that hang do not hold up the others' invites.
  await Promise.all([...new Set(invite.filter((userId) => !server.isLocal(userId)))].map(inviteRemote));
  return roomId;
}
