import { serverOf } from '../../../matrix/identifiers.js';
import type { JsonObject } from '../../../matrix/json.js';
import { authEventIds } from '../../../matrix/pdu.js';
import { heroesIfNameless } from '../../../projections/read/heroes.js';
import type { Room } from '../../../projections/read/room.js';
import { entriesButMembers } from '../../../projections/read/state-entries.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { roomServers } from '../../../projections/views/room-joined.js';
import { scanAll } from '../../../store/reader.js';
import { fullAuthChainIds, roomBefore } from './state.js';

interface JoinAnswer {
  readonly fields: JsonObject;
  readonly lists: { readonly state: readonly string[]; readonly auth_chain: readonly string[] };
}

/** The servers that have a joined member other than the one who joins. */
async function serversBeside(room: Room, join: StoredEvent): Promise<string[]> {
  const servers: string[] = [];
  for await (const { key, value: members } of scanAll(room.rooms.views, roomServers, { prefix: [room.roomId] })) {
    if (key[1] !== serverOf(join.pdu.sender) || members > 1) servers.push(key[1]);
  }
  return servers;
}

/** Of the members, it has those who name the room and those whom the join depends on. */
async function reducedState(before: Room, join: StoredEvent): Promise<Set<string>> {
  const { rooms, root } = before;
  const state = new Set((await entriesButMembers(rooms.tree, root)).map(([, eventId]) => eventId));
  for (const { eventId } of (await heroesIfNameless(before, join.pdu.sender)) ?? []) state.add(eventId);
  for (const { pdu } of await rooms.events(authEventIds(join.pdu))) {
    const present = await before.get(pdu.type, pdu.state_key);
    if (present) state.add(present.eventId);
  }
  return state;
}

/** What a joining server is told of the room. One that can do without the members fetches them afterwards. */
export async function answerJoin(room: Room, join: StoredEvent, omitMembers: boolean): Promise<JoinAnswer> {
  const before = await roomBefore(room, join);
  const state = omitMembers ? await reducedState(before, join) : new Set(await before.stateIds());
  const chain = await fullAuthChainIds(room, [join.eventId, ...state]);
  const servers_in_room = omitMembers ? await serversBeside(room, join) : undefined;
  return {
    fields: { event: join.pdu, members_omitted: omitMembers, servers_in_room },
    lists: { state: [...state], auth_chain: omitMembers ? chain.filter((eventId) => !state.has(eventId)) : chain },
  };
}
