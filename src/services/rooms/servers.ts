import { isServerName, serverOf } from '../../matrix/identifiers.js';
import { asObject } from '../../matrix/json.js';
import { privilegedCreators } from '../../matrix/power-levels.js';
import { listedServersOf } from '../../projections/read/partial-state.js';
import type { Room } from '../../projections/read/room.js';
import { roomServers } from '../../projections/views/room-joined.js';
import type { Homeserver } from '../context/homeserver.js';

const MAX_SERVERS_COMPARED = 2000;
const MAX_CANDIDATES = 20;

/** Whether a local user is joined to the room. */
export const isResident = async ({ views, serverName }: Homeserver, roomId: string): Promise<boolean> =>
  (await views.get(roomServers, [roomId, serverName])) !== undefined;

/** Those of the names that are worth asking: each once, well formed, not this server, and not too many. */
export const otherServers = ({ serverName }: Homeserver, names: readonly unknown[]): string[] =>
  [...new Set(names)]
    .filter(isServerName)
    .filter((name) => name !== serverName)
    .slice(0, MAX_CANDIDATES);

/** Other servers in a room, as far as this one knows, with the most members first. */
export async function serversIn(server: Homeserver, roomId: string): Promise<string[]> {
  const cells = await server.views.scan(roomServers, { prefix: [roomId], limit: MAX_SERVERS_COMPARED });
  return otherServers(server, [
    ...(await listedServersOf(server.views, roomId)),
    ...cells.sort((a, b) => b.value - a.value).map(({ key }) => key[1]),
  ]);
}

/** The other servers that have a member who may invite, and so can authorise a restricted join. */
export async function serversThatCanInvite(server: Homeserver, room: Room): Promise<string[]> {
  const levels = await room.powerLevels();
  const needed = levels.named('invite');
  if (levels.named('users_default') >= needed) return serversIn(server, room.roomId);
  const named = Object.keys(asObject((await room.get('m.room.power_levels'))?.pdu.content.users) ?? {});
  const creators = levels.create ? privilegedCreators(levels.create, room.version) : [];
  const able = [...creators, ...named].filter((userId) => levels.ofUser(userId) >= needed);
  const held = await Promise.all(able.map((userId) => room.membership(userId)));
  return otherServers(server, able.filter((_, index) => held[index] === 'join').map(serverOf));
}
