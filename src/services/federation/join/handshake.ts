import { askHooks } from '../../../ingest/deciders/remote-membership.js';
import { carry } from '../../../ingest/events/carried-event.js';
import { MatrixError } from '../../../matrix/errors.js';
import { checkEventLimits, hasTooManyLinks, parsePdu } from '../../../matrix/event-format.js';
import { hashAndSign } from '../../../matrix/event-signing.js';
import { isServerName } from '../../../matrix/identifiers.js';
import { asObject, asString, type JsonObject } from '../../../matrix/json.js';
import type { RoomEvent, UnsignedPdu } from '../../../matrix/pdu.js';
import { ROOM_VERSIONS, type RoomVersion } from '../../../matrix/room-versions.js';
import { firstAnswer } from '../../../support/first-answer.js';
import { randomLetters } from '../../../support/random.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient, RemoteError } from '../../peers/client.js';
import { livingFirst } from '../../peers/first-living.js';
import type { RoomRef } from '../receive/check-pdus.js';
import { federationPath } from '../receive/peer-room.js';

const MAX_SERVERS_TRIED = 20;
const HEAD_START_MS = 500;
export const HANDSHAKE_TIMEOUT_MS = 20_000;
/** The refusals that a client can make sense of, the most telling first. */
const PASSED_ON = [403, 400, 413, 429, 404];

type OwnMembership = 'join' | 'leave' | 'knock';

export interface RemoteMembership {
  readonly userId: string;
  readonly roomId: string;
  /** The member event's content, apart from `membership`. */
  readonly content?: JsonObject | undefined;
}

export interface Signed {
  readonly room: RoomRef;
  readonly event: RoomEvent;
}

export const badGateway = (message: string): MatrixError => new MatrixError(502, 'M_UNKNOWN', message);

/** Another server's refusal as a client should get it. What it says of this server's request is not the client's fault. */
export function forClient(error: MatrixError): MatrixError {
  if (!(error instanceof RemoteError)) return error;
  const isOurFault = error.errcode === 'M_MISSING_PARAM' || error.errcode === 'M_INVALID_PARAM';
  return PASSED_ON.includes(error.status) && !isOurFault ? error : badGateway(error.message);
}

/**
 * Asks for a template and has `finish` do the rest, with the first server that goes through with both. Servers are asked
 * in order, but one that hangs holds up the next only for a moment. Only one at a time is sent a signed event.
 */
export async function tryServers<T>(
  server: Homeserver,
  names: readonly string[],
  request: RemoteMembership,
  membership: OwnMembership,
  finish: (destination: string, signed: Signed) => Promise<T>,
): Promise<T> {
  const errors: MatrixError[] = [];
  const others = [...new Set(names)].filter((name) => isServerName(name) && name !== server.serverName);
  const untried = new Set((await livingFirst(server, others)).slice(0, MAX_SERVERS_TRIED));
  const fail = (destination: string, error: unknown): undefined => {
    if (!(error instanceof MatrixError)) throw error;
    if (untried.delete(destination)) errors.push(forClient(error));
    return undefined;
  };
  const ask = (destination: string): Promise<[string, Signed] | undefined> =>
    makeMembership(server, destination, request, membership).then(
      (signed) => [destination, signed],
      (error: unknown) => fail(destination, error),
    );
  while (untried.size > 0) {
    const offer = await firstAnswer([...untried], ask, HEAD_START_MS);
    if (!offer) break;
    try {
      return await finish(...offer);
    } catch (error) {
      fail(offer[0], error);
    }
  }
  const telling = PASSED_ON.flatMap((status) => errors.filter((error) => error.status === status));
  throw telling[0] ?? errors[0] ?? new MatrixError(404, 'M_NOT_FOUND', 'No server is known to be in that room');
}

/** A local user's own member event, at the place in the graph that `place` names. */
export function signMembership(
  server: Homeserver,
  { userId, roomId, content }: RemoteMembership,
  version: RoomVersion,
  place: JsonObject,
): RoomEvent {
  const draft = {
    type: 'm.room.member',
    room_id: roomId,
    sender: userId,
    state_key: userId,
    content,
    origin_server_ts: Date.now(),
    depth: place.depth,
    prev_events: place.prev_events,
    auth_events: place.auth_events,
    event_id: version.eventIds === 'named' ? `$${randomLetters(24)}:${server.serverName}` : undefined,
  };
  const event = hashAndSign(draft as UnsignedPdu, version, server.signingKey);
  checkEventLimits(event.pdu, version);
  return event;
}

/** Asks a server in the room for a template, and signs it. Nothing is taken from it but its place and authoriser. */
async function makeMembership(
  server: Homeserver,
  destination: string,
  request: RemoteMembership,
  membership: OwnMembership,
): Promise<Signed> {
  const { roomId, userId } = request;
  const answer = await server.service(FederationClient).request({
    destination,
    method: 'GET',
    path: federationPath(`v1/make_${membership}`, roomId, userId),
    query: membership === 'leave' ? {} : { ver: [...ROOM_VERSIONS.keys()] },
    timeoutMs: HANDSHAKE_TIMEOUT_MS,
    signal: server.stopping,
    // A leave succeeds without an answer, so it need not wait for a server that has long been down.
    ignoreBackoff: membership !== 'leave',
  });
  const { room_version = '1', event: given } = asObject(answer) ?? {};
  const version = ROOM_VERSIONS.get(asString(room_version) ?? '');
  if (!version) throw new MatrixError(400, 'M_UNSUPPORTED_ROOM_VERSION', "The room's version is not supported here");
  const template = asObject(given) ?? {};
  const suggested = asObject(template.content);
  const fits =
    template.room_id === roomId &&
    template.sender === userId &&
    template.state_key === userId &&
    template.type === 'm.room.member' &&
    suggested?.membership === membership;
  if (!fits) throw badGateway(`${destination} gave a template for something else`);

  const authoriser = membership === 'join' ? asString(suggested.join_authorised_via_users_server) : undefined;
  const { join_authorised_via_users_server: _, ...chosen } = request.content ?? {};
  const content = { ...chosen, membership, ...(authoriser && { join_authorised_via_users_server: authoriser }) };
  const event = signMembership(server, { ...request, content }, version, template);
  try {
    if (hasTooManyLinks(parsePdu(event.pdu, version))) throw new RangeError();
  } catch {
    throw badGateway(`${destination} gave a malformed template`);
  }
  await server.submit(askHooks, { roomId, version: version.id, event: carry(event) });
  return { room: { roomId, version }, event };
}
