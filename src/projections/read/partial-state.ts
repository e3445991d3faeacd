import { serverOf } from '../../matrix/identifiers.js';
import { authEventIds } from '../../matrix/pdu.js';
import { memberSlot } from '../../matrix/state-slot.js';
import type { Reader } from '../../store/reader.js';
import type { StoredEvent } from '../stored-event.js';
import { listedServers, partialJoins } from '../views/partial-joins.js';
import { roomState } from '../views/room-state.js';
import { isJoined } from './joined.js';
import type { Room } from './room.js';

/** Whether the room's members are still on their way. */
export const isPartial = async (views: Reader, roomId: string): Promise<boolean> =>
  (await views.get(partialJoins, [roomId]))?.completedAt === 0;

/** The other servers that were said to be in a room whose state is partial. None for any other room. */
export const listedServersOf = async (views: Reader, roomId: string): Promise<readonly string[]> =>
  (await views.get(listedServers, [roomId])) ?? [];

/** As `isJoined`, and true as well for a user of a listed server whose membership has not arrived. */
export async function mayBeJoined(views: Reader, roomId: string, userId: string): Promise<boolean> {
  if (await isJoined(views, roomId, userId)) return true;
  if (!(await listedServersOf(views, roomId)).includes(serverOf(userId))) return false;
  return (await views.get(roomState, [roomId, 'm.room.member', userId])) === undefined;
}

export const partialRoomIds = async (views: Reader): Promise<string[]> =>
  (await views.scan(listedServers)).map(({ key }) => key[0]);

/** The partial rooms that a user may be joined to. */
export async function partialRoomsOf(views: Reader, userId: string): Promise<string[]> {
  const roomIds: string[] = [];
  for (const roomId of await partialRoomIds(views)) if (await mayBeJoined(views, roomId, userId)) roomIds.push(roomId);
  return roomIds;
}

/** In a partial room: the member events that these events cite for those of their senders whom the state lacks. */
export async function citedSenders(room: Room, events: readonly StoredEvent[]): Promise<StoredEvent[]> {
  const { rooms, roomId, root } = room;
  const members: StoredEvent[] = [];
  if (events.length === 0 || !(await isPartial(rooms.views, roomId))) return members;
  for (const [sender, { pdu }] of new Map(events.map((event) => [event.pdu.sender, event]))) {
    if ((await rooms.tree.get(root, memberSlot(sender))) !== undefined) continue;
    const cited = await rooms.events(authEventIds(pdu));
    members.push(...cited.filter((one) => one.pdu.type === 'm.room.member' && one.pdu.state_key === sender));
  }
  return members;
}
