import { recordAt } from '../../log/reading.js';
import { isServerName, serverOf } from '../../matrix/identifiers.js';
import { splitStateSlot } from '../../matrix/state-slot.js';
import { isMemberSlot } from '../../projections/read/state-entries.js';
import { deviceListJournal, deviceListTail, JOURNAL } from '../../projections/views/device-lists.js';
import type { PartialJoin } from '../../projections/views/partial-joins.js';
import { roomServers } from '../../projections/views/room-joined.js';
import type { Homeserver } from '../context/homeserver.js';

/** The servers that were in a room, or may have been, while its state was partial, and that the join did not list. */
export async function unlistedServers(server: Homeserver, roomId: string, join: PartialJoin): Promise<string[]> {
  const { views, rooms, log, serverName } = server;
  const servers = new Set((await views.scan(roomServers, { prefix: [roomId] })).map(({ key }) => key[1]));
  const [event, room] = await Promise.all([rooms.event(join.eventId), rooms.open(roomId)]);
  const atJoin = event && (await rooms.atEvent(event, 'after'));
  for (const { key } of room && atJoin ? await rooms.tree.diff(atJoin.root, room.root) : []) {
    if (isMemberSlot(key)) servers.add(serverOf(splitStateSlot(key)[1]));
  }
  const begun = await recordAt(log, join.begunAt);
  for (const name of [serverName, ...(begun?.type === 'PartialJoinBegun' ? begun.body.servers : [])])
    servers.delete(name);
  return [...servers].filter(isServerName);
}

/** The users whose devices changed while a room's state was partial. */
export async function rekeyedDuring(
  { views }: Homeserver,
  { begunAt, completedAt }: PartialJoin,
): Promise<Set<string>> {
  const tail = await views.get(deviceListTail, [JOURNAL]);
  const range = { after: begunAt, through: completedAt, first: 0 };
  const entries = tail ? await deviceListJournal.between(views, JOURNAL, tail, range) : [];
  return new Set(entries.filter(([, , roomId]) => roomId === undefined).map(([, userId]) => userId));
}
