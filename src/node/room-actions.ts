import { stringifyJson } from '../matrix/canonical-json.js';
import { badJson } from '../matrix/errors.js';
import { isObject, type JsonObject } from '../matrix/json.js';
import { parseJson } from '../matrix/parse-json.js';
import type { RoomOptions } from '../matrix/room-plan.js';
import { accounts } from '../projections/views/accounts.js';
import { requireAccount, upsertUser } from '../services/accounts/administration.js';
import type { Homeserver } from '../services/context/homeserver.js';
import * as actions from '../services/rooms/actions.js';
import { changeMembership } from '../services/rooms/change-membership.js';

export interface NewEvent {
  readonly roomId: string;
  /** A user of this server. */
  readonly sender: string;
  readonly type: string;
  readonly content: JsonObject;
  /** Makes it a state event. */
  readonly stateKey?: string | undefined;
}

/** A program's values get the checks that a client's would meet in the parser. */
async function checked<T>(server: Homeserver, userId: string, value: T): Promise<T> {
  await requireAccount(server, userId);
  return parseJson(stringifyJson(value)) as T;
}

/** Sends any event under the room's rules, and returns its ID once it is durable. The rest are layers on this. */
export async function commit(server: Homeserver, event: NewEvent): Promise<string> {
  const { roomId, sender, type, content, stateKey } = await checked(server, event.sender, event);
  const texts = [roomId, type, stateKey ?? ''];
  if (!isObject(content) || texts.some((text) => typeof text !== 'string')) {
    throw badJson('An event needs a roomId, a type and an object as its content');
  }
  if (stateKey !== undefined) return actions.sendState(server, { roomId, sender, type, content, stateKey });
  const redacts = type === 'm.room.redaction' && typeof content.redacts === 'string' ? content.redacts : undefined;
  return actions.send(server, { roomId, sender, type, content, redacts });
}

export const send = (server: Homeserver, event: Omit<NewEvent, 'stateKey'>): Promise<string> =>
  commit(server, { ...event, stateKey: undefined });

export const sendState = (server: Homeserver, event: NewEvent): Promise<string> =>
  commit(server, { ...event, stateKey: event.stateKey ?? '' });

export const message = (
  server: Homeserver,
  { roomId, sender, body, msgtype = 'm.text' }: { roomId: string; sender: string; body: string; msgtype?: string },
): Promise<string> => send(server, { roomId, sender, type: 'm.room.message', content: { msgtype, body } });

/** Joins a room here or on another server, by ID or alias. Returns the room's ID. */
export const join = async (
  server: Homeserver,
  entry: { room: string; userId: string; via?: readonly string[] },
): Promise<string> => actions.join(server, await checked(server, entry.userId, entry));

export async function invite(
  server: Homeserver,
  request: { roomId: string; sender: string; userId: string },
): Promise<string> {
  return changeMembership(server, { ...(await checked(server, request.sender, request)), membership: 'invite' });
}

export const leave = (server: Homeserver, { roomId, userId }: { roomId: string; userId: string }): Promise<string> =>
  commit(server, { roomId, sender: userId, type: 'm.room.member', stateKey: userId, content: { membership: 'leave' } });

/** `options` are those of the client API's `createRoom`. Returns the room's ID. */
export const createRoom = async (server: Homeserver, creator: string, options: RoomOptions = {}): Promise<string> =>
  actions.createRoom(server, { userId: creator }, await checked(server, creator, options));

/** Returns the user ID. An account that exists is left as it is. With no password, nobody can log in to it. */
export async function ensureUser(
  server: Homeserver,
  localpart: string,
  options: { password?: string; admin?: boolean } = {},
): Promise<string> {
  const userId = `@${localpart}:${server.serverName}`;
  if (!(await server.views.get(accounts, [userId]))) await upsertUser(server, userId, options);
  return userId;
}
