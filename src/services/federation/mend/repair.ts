import { mendState } from '../../../ingest/deciders/mending.js';
import type { Room } from '../../../projections/read/room.js';
import type { Homeserver } from '../../context/homeserver.js';
import { orNothing, PeerRoom } from '../receive/peer-room.js';
import { Placing } from '../receive/placing.js';
import type { Comparison, Difference } from './compare.js';
import { fetchListed, mendRoom } from './mend.js';

/** What more than half of the servers that answered have, and this one lacks. No single server's word is taken against the rest. */
const agreedOn = ({ differences, lists }: Comparison): Difference[] =>
  differences.filter(({ isOurs, servers }) => !isOurs && 2 * servers.length > lists.length);

/** Fetches what the room lacks, from where it went missing. Returns the last comparison that `compare` has made. */
export async function repairRoom(
  server: Homeserver,
  room: Room,
  compare: () => Promise<Comparison>,
): Promise<{ before: Comparison; after: Comparison }> {
  const { roomId } = room;
  const before = await compare();
  if (agreedOn(before).length === 0) return { before, after: before };
  // Other servers may no longer have the states that this one was given, and then the present one has to do.
  await mendRoom(server, roomId, () => true, server.stopping).catch(orNothing);

  const between = await compare();
  const lacking = agreedOn(between);
  const list = between.lists.find(({ server: name }) => lacking.some(({ servers }) => servers.includes(name)));
  if (!list) return { before, after: between };
  await fetchListed(server, room, list).catch(orNothing);
  const stateIds = lacking.map(({ eventId }) => eventId);
  await server.submit(mendState, {
    roomId,
    eventId: between.at.eventId,
    stateIds,
    server: list.server,
    isRepair: true,
  });

  // An event that would replace one of ours gets no such trust: it is judged as if its server had just sent it.
  const present = (await server.rooms.open(roomId)) as Room;
  for (const { event, cause, servers } of lacking) {
    if (!event || (cause !== 'never_received' && cause !== 'replaced')) continue;
    if ((await present.get(event.pdu.type, event.pdu.state_key))?.eventId === event.eventId) continue;
    await new Placing(new PeerRoom(server, servers[0] as string, room)).place([event], 'pushed').catch(orNothing);
  }
  return { before, after: await compare() };
}
