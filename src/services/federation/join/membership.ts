import { recordOutOfBand } from '../../../ingest/deciders/remote-membership.js';
import { carry } from '../../../ingest/events/carried-event.js';
import { forbidden, MatrixError } from '../../../matrix/errors.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { asArray, asObject, asString, type JsonObject } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import { roomVersion } from '../../../matrix/room-versions.js';
import { listedServersOf } from '../../../projections/read/partial-state.js';
import { memberships } from '../../../projections/views/memberships.js';
import { roomServers } from '../../../projections/views/room-joined.js';
import type { Homeserver } from '../../context/homeserver.js';
import { membersArrivePromptly } from '../../context/member-arrival.js';
import { FederationClient } from '../../peers/client.js';
import { JoinsUnderWay } from '../receive/joins-under-way.js';
import { federationPath } from '../receive/peer-room.js';
import { HANDSHAKE_TIMEOUT_MS, type RemoteMembership, type Signed, signMembership, tryServers } from './handshake.js';
import { joinThrough } from './join.js';
import { strippedStateJson } from './stripped-state.js';

export { inviteRemoteUser } from './invites.js';

const MAX_GUESSED_SERVERS = 8;
const MAX_SERVERS_FOR_LEAVE = 3;

type Routed = RemoteMembership & { readonly via: readonly string[] };

/** The servers that the user named and the inviter's. Others are guessed only if the user named none. */
async function serversToAsk(server: Homeserver, { userId, roomId, via }: Routed): Promise<string[]> {
  const own = await server.views.get(memberships, [userId, roomId]);
  const invite = own?.membership === 'invite' ? await server.rooms.event(own.eventId) : undefined;
  const isOther = (name: string): boolean => name !== server.serverName && name !== '';
  const inviter = invite ? [serverOf(invite.pdu.sender)] : [];
  if (via.some(isOther)) return [...via, ...inviter];
  const lastKnown = await server.views.scan(roomServers, { prefix: [roomId], limit: MAX_GUESSED_SERVERS });
  const shown = asArray(parseJson(own?.strippedStateJson ?? '[]')).map((event) => asString(asObject(event)?.sender));
  const guessed = [
    ...(await listedServersOf(server.views, roomId)).slice(0, MAX_GUESSED_SERVERS),
    ...lastKnown.map(({ key }) => key[1]),
    serverOf(roomId),
    ...shown.map((id) => serverOf(id ?? '')),
  ];
  return [...new Set([...inviter, ...guessed])].filter(isOther);
}

async function sendMembership(
  server: Homeserver,
  destination: string,
  endpoint: string,
  { room, event }: Signed,
): Promise<JsonObject> {
  const answer = await server.service(FederationClient).request({
    destination,
    method: 'PUT',
    path: federationPath(endpoint, room.roomId, event.eventId),
    body: event.pdu,
    timeoutMs: HANDSHAKE_TIMEOUT_MS,
    signal: server.stopping,
    ignoreBackoff: true,
  });
  return asObject(answer) ?? {};
}

/** Joins through a server that is in the room. Returns the member event's ID, as the others here do. */
export async function joinRemoteRoom(server: Homeserver, request: Routed): Promise<string> {
  const names = await serversToAsk(server, request);
  const eventId = await server
    .service(JoinsUnderWay)
    .run(request.roomId, () =>
      tryServers(server, names, request, 'join', (destination, signed) => joinThrough(server, destination, signed)),
    );
  await membersArrivePromptly(server, request.roomId);
  return eventId;
}

export async function knockRemoteRoom(server: Homeserver, request: Routed): Promise<string> {
  const knock = async (destination: string, signed: Signed): Promise<string> => {
    const { knock_room_state } = await sendMembership(server, destination, 'v1/send_knock', signed);
    await server.submit(recordOutOfBand, {
      roomId: request.roomId,
      version: signed.room.version.id,
      event: carry(signed.event),
      strippedStateJson: strippedStateJson(knock_room_state, signed.event),
    });
    return signed.event.eventId;
  };
  return tryServers(server, await serversToAsk(server, request), request, 'knock', knock);
}

/** Rejects an invite or takes back a knock. If no server in the room takes part, it still succeeds here. */
export async function leaveRemoteRoom(server: Homeserver, request: RemoteMembership): Promise<string> {
  const { userId, roomId } = request;
  const own = await server.views.get(memberships, [userId, roomId]);
  if (own?.membership === 'leave') return own.eventId;
  const isRequest = own?.membership === 'invite' || own?.membership === 'knock';
  const standing = isRequest ? await server.rooms.event(own.eventId) : undefined;
  if (!standing) throw forbidden(`${userId} is not in the room`);

  const version = roomVersion(standing.roomVersion);
  const names = (await serversToAsk(server, { ...request, via: [] })).slice(0, MAX_SERVERS_FOR_LEAVE);
  const event = await tryServers(server, names, request, 'leave', async (destination, signed) => {
    if (signed.room.version !== version) throw forbidden('The room is known here with another version');
    await sendMembership(server, destination, 'v2/send_leave', signed);
    return signed.event;
  }).catch((error) => {
    if (!(error instanceof MatrixError)) throw error;
    const links = [version.eventIds === 'named' ? [standing.eventId, {}] : standing.eventId];
    const depth = Math.min(standing.pdu.depth + 1, Number.MAX_SAFE_INTEGER);
    const content = { ...request.content, membership: 'leave' };
    return signMembership(server, { ...request, content }, version, { depth, prev_events: links, auth_events: links });
  });
  await server.submit(recordOutOfBand, { roomId, version: version.id, event: carry(event) });
  return event.eventId;
}
