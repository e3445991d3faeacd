import { MatrixError } from '../../../matrix/errors.js';
import { isEventId, serverOf } from '../../../matrix/identifiers.js';
import { asArray, asObject } from '../../../matrix/json.js';
import { listedServersOf } from '../../../projections/read/partial-state.js';
import type { Room } from '../../../projections/read/room.js';
import { roomServers } from '../../../projections/views/room-joined.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient } from '../../peers/client.js';
import { livingFirst } from '../../peers/first-living.js';
import { isAllowedByAcl } from '../acl.js';
import { federationPath } from '../receive/peer-room.js';

const LIST_TIMEOUT_MS = 120_000;
const MAX_LIST_BYTES = 32 * 1024 * 1024;
const MAX_SERVERS_COMPARED = 10_000;

/** The state before an event, as one server has it. */
export interface StateList {
  readonly server: string;
  readonly eventId: string;
  readonly stateIds: readonly string[];
  readonly chainIds: readonly string[];
}

/**
 * The servers to ask about a room's state, the most trusted first: the one that took a partial join, those of the room's
 * creator and moderators, then those with the most members. Those that are failing come last.
 */
export async function witnessesOf(server: Homeserver, room: Room, limit: number): Promise<string[]> {
  const { views, serverName } = server;
  const { roomId } = room;
  const [create, levels, listed, joined] = await Promise.all([
    room.get('m.room.create'),
    room.get('m.room.power_levels'),
    listedServersOf(views, roomId),
    views.scan(roomServers, { prefix: [roomId], limit: MAX_SERVERS_COMPARED }),
  ]);
  const present = new Set([...joined.sort((a, b) => b.value - a.value).map(({ key }) => key[1]), ...listed]);
  const elders = [create?.pdu.sender ?? '', ...Object.keys(asObject(levels?.pdu.content.users) ?? {})].map(serverOf);
  const names = [...new Set([...listed.slice(0, 1), ...elders.filter((name) => present.has(name)), ...present])];
  const witnesses: string[] = [];
  for (const name of await livingFirst(server, names)) {
    if (name !== serverName && (await isAllowedByAcl(server, roomId, name)) && witnesses.push(name) === limit) break;
  }
  return witnesses;
}

/** Throws unless the server gives a state of this room. */
export async function askForState(
  server: Homeserver,
  room: Room,
  destination: string,
  eventId: string,
  signal: AbortSignal,
  timeoutMs = LIST_TIMEOUT_MS,
): Promise<StateList> {
  const answer = await server.service(FederationClient).request({
    destination,
    method: 'GET',
    path: federationPath('v1/state_ids', room.roomId),
    query: { event_id: eventId },
    timeoutMs,
    maxBytes: MAX_LIST_BYTES,
    ignoreBackoff: true,
    signal,
  });
  const { pdu_ids, auth_chain_ids } = asObject(answer) ?? {};
  const stateIds = asArray(pdu_ids).filter(isEventId);
  if (!stateIds.includes((await room.get('m.room.create'))?.eventId ?? '')) {
    throw new MatrixError(502, 'M_UNKNOWN', `${destination} gave a state without the room's create event`);
  }
  return { server: destination, eventId, stateIds, chainIds: asArray(auth_chain_ids).filter(isEventId) };
}
