import { addAlias, removeAlias } from '../../ingest/deciders/directory.js';
import { sendEvent } from '../../ingest/deciders/send.js';
import { forbidden, invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { isRoomAlias, isRoomId, localpartOf, serverOf } from '../../matrix/identifiers.js';
import { asArray, type JsonObject } from '../../matrix/json.js';
import type { Room } from '../../projections/read/room.js';
import { aliases } from '../../projections/views/directory.js';
import { AppServices } from '../appservice/registry.js';
import type { Homeserver } from '../context/homeserver.js';
import { FederationClient } from '../peers/client.js';
import { isResident, otherServers, serversIn } from './servers.js';

export const CANONICAL_ALIAS = 'm.room.canonical_alias';
/** Each may cost a request to another server. */
const MAX_NEW_CANONICAL_ALIASES = 20;

export interface Actor {
  readonly userId: string;
  readonly admin?: boolean | undefined;
  readonly appServiceId?: string | undefined;
}

export interface Located {
  readonly roomId: string;
  readonly servers: string[];
}

function checkAlias(alias: unknown): asserts alias is string {
  if (!isRoomAlias(alias)) throw invalidParam('That is not a room alias');
}

export async function resolveAlias(server: Homeserver, alias: string): Promise<Located> {
  checkAlias(alias);
  if (!server.isLocal(alias)) {
    const destination = serverOf(alias);
    const path = '/_matrix/federation/v1/query/directory';
    const answer = await server
      .service(FederationClient)
      .request({ destination, method: 'GET', path, query: { room_alias: alias } });
    if (!isRoomId(answer.room_id)) throw new MatrixError(502, 'M_UNKNOWN', `${destination} did not name a room`);
    const named = asArray(answer.servers);
    // The alias's own server is the likeliest to be up, so it goes first if it is in the room.
    const first = named.includes(destination) || named.length === 0 ? [destination] : [];
    return { roomId: answer.room_id, servers: otherServers(server, [...first, ...named]) };
  }
  let entry = await server.views.get(aliases, [alias]);
  if (!entry && (await server.service(AppServices).queryAlias(alias))) entry = await server.views.get(aliases, [alias]);
  if (!entry) throw notFound(`There is no room with the alias ${alias}`);
  const own = (await isResident(server, entry.roomId)) ? [server.serverName] : [];
  return { roomId: entry.roomId, servers: [...own, ...(await serversIn(server, entry.roomId))] };
}

/** The room that an ID or an alias names, with the servers to ask about it. */
export async function locateRoom(server: Homeserver, idOrAlias: string, via: readonly string[] = []): Promise<Located> {
  if (isRoomId(idOrAlias)) return { roomId: idOrAlias, servers: [...via] };
  if (!isRoomAlias(idOrAlias)) throw invalidParam('That is neither a room ID nor a room alias');
  const { roomId, servers } = await resolveAlias(server, idOrAlias);
  return { roomId, servers: [...servers, ...via] };
}

/** Throws unless the alias is one of this server's, and no application service keeps it from the actor. */
function checkOwnAlias(server: Homeserver, alias: string, { appServiceId }: Actor): void {
  checkAlias(alias);
  if (!server.isLocal(alias)) throw invalidParam('That alias belongs to another server');
  const services = server.service(AppServices);
  const isOutside = services.all.some(({ id, aliases }) => id === appServiceId && !aliases.has(alias));
  if (isOutside || (services.claimsAlias(alias) ?? appServiceId) !== appServiceId) {
    throw new MatrixError(400, 'M_EXCLUSIVE', 'That alias is not in a namespace that you may use');
  }
}

export function checkNewAlias(server: Homeserver, alias: string, actor: Actor): void {
  checkOwnAlias(server, alias, actor);
  if (!/^[^\s\p{Cc}]+$/u.test(localpartOf(alias))) throw invalidParam('An alias needs a name with no spaces in it');
}

/** Whether the user is a member who may say under which names the room is known. */
export async function managesNames(room: Room | undefined, userId: string): Promise<boolean> {
  if (!room || (await room.membership(userId)) !== 'join') return false;
  const levels = await room.powerLevels();
  return levels.ofUser(userId) >= levels.toSend(CANONICAL_ALIAS, true);
}

export async function createAlias(server: Homeserver, alias: string, roomId: string, actor: Actor): Promise<void> {
  checkNewAlias(server, alias, actor);
  if (!isRoomId(roomId)) throw invalidParam('That is not a room ID');
  const room = await server.rooms.open(roomId);
  const isTrusted = actor.admin || actor.appServiceId;
  if (!isTrusted && (await room?.membership(actor.userId)) !== 'join') throw forbidden('You are not in this room');
  if (!room) throw notFound('There is no such room');
  await server.submit(addAlias, { alias, roomId, creator: actor.userId });
}

export async function deleteAlias(server: Homeserver, alias: string, actor: Actor): Promise<void> {
  const { userId } = actor;
  checkOwnAlias(
    server,
    alias,
    actor.admin ? { userId, appServiceId: server.service(AppServices).claimsAlias(alias) } : actor,
  );
  const entry = await server.views.get(aliases, [alias]);
  if (!entry) throw notFound(`There is no room with the alias ${alias}`);
  const { roomId } = entry;
  const room = await server.rooms.open(roomId);
  const manages = await managesNames(room, userId);
  if (!manages && entry.creator !== userId && !actor.admin && !actor.appServiceId) {
    throw forbidden('You did not create this alias, and do not have the power to delete it');
  }
  await server.submit(removeAlias, { alias, roomId, userId });

  const before = (await room?.get(CANONICAL_ALIAS))?.pdu.content;
  if (!manages || !before || !aliasesIn(before).includes(alias)) return;
  const { alias: main, alt_aliases: alternatives, ...rest } = before;
  const others = asArray(alternatives).filter((other) => other !== alias);
  const content = {
    ...rest,
    ...(main && main !== alias ? { alias: main } : {}),
    ...(others.length > 0 && { alt_aliases: others }),
  };
  await server.submit(sendEvent, { roomId, type: CANONICAL_ALIAS, stateKey: '', sender: userId, content });
}

const aliasesIn = ({ alias, alt_aliases }: JsonObject): unknown[] => [
  ...(alias === undefined || alias === null || alias === '' ? [] : [alias]),
  ...asArray(alt_aliases),
];

/** Throws unless every alias that the content adds leads to this room. */
export async function checkCanonicalAlias(
  server: Homeserver,
  roomId: string,
  sender: string,
  content: JsonObject,
): Promise<void> {
  const room = await server.rooms.open(roomId);
  if (!(await managesNames(room, sender))) throw forbidden("You do not have the power to set this room's aliases");
  if (!Array.isArray(content.alt_aliases ?? [])) throw invalidParam('"alt_aliases" must be a list');
  const known = new Set(aliasesIn((await room?.get(CANONICAL_ALIAS))?.pdu.content ?? {}));
  const added = [...new Set(aliasesIn(content))].filter((alias) => !known.has(alias));
  if (added.length > MAX_NEW_CANONICAL_ALIASES)
    throw invalidParam(`Add ${MAX_NEW_CANONICAL_ALIASES} aliases at a time at most`);
  for (const alias of added) checkAlias(alias);
  await Promise.all(
    (added as string[]).map(async (alias) => {
      const found = await resolveAlias(server, alias).catch((error) => {
        if (!(error instanceof MatrixError)) throw error;
      });
      if (found?.roomId !== roomId) throw new MatrixError(400, 'M_BAD_ALIAS', `${alias} does not lead to this room`);
    }),
  );
}
