import { activateJoin } from '../../../ingest/deciders/remote-membership.js';
import { carry } from '../../../ingest/events/carried-event.js';
import { Verdict } from '../../../log/generated/types.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { asString } from '../../../matrix/json.js';
import { parseJson } from '../../../matrix/parse-json.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isInRoom } from '../access.js';
import { Holders } from '../receive/holders.js';
import { KeylessEvents } from '../receive/keyless.js';

import { requestLarge } from '../receive/large-answer.js';
import { storeState } from '../receive/outliers.js';
import { federationPath, PeerRoom } from '../receive/peer-room.js';
import { Placing } from '../receive/placing.js';
import { withCountersignature } from './countersignature.js';
import type { Signed } from './handshake.js';
import { mayJoinPartially, serversIfPartial } from './partial.js';

/** The second half of a join's handshake. Returns the ID of the join. */
export async function joinThrough(
  server: Homeserver,
  destination: string,
  { room, event: own }: Signed,
): Promise<string> {
  const { roomId, version } = room;
  const { eventId } = own;
  server.service(Holders).helped(roomId, destination);
  const omitsMembers = await mayJoinPartially(server, roomId);
  const answer = await requestLarge(server, {
    destination,
    method: 'PUT',
    path: federationPath('v2/send_join', roomId, eventId),
    query: omitsMembers ? { omit_members: 'true' } : {},
    body: own.pdu,
    signal: server.stopping,
    ignoreBackoff: true,
  });
  const authoriser = version.restrictedJoins && asString(own.pdu.content.join_authorised_via_users_server);
  const event = authoriser
    ? await withCountersignature(
        server,
        own,
        version,
        serverOf(authoriser),
        parseJson(answer.objects('event')[0] ?? '{}'),
      )
    : own;

  // A server in the room needed only someone to authorise the join, and knows the state better by itself.
  if (await isInRoom(server, roomId, server.serverName)) {
    await new Placing(new PeerRoom(server, destination, room)).place([event], 'pushed');
    if ((await server.rooms.event(eventId))?.verdict === Verdict.ACCEPTED) return eventId;
  }
  const servers = omitsMembers ? serversIfPartial(server, destination, answer) : undefined;
  const keyless = new KeylessEvents(server);
  const passedIds = await storeState(server, room, answer, 'state', keyless.note);
  const stateIds = passedIds.filter((id) => id !== eventId);
  const check = { server: destination, missing: answer.objects('state').length - passedIds.length };
  await server
    .submit(activateJoin, { roomId, version: version.id, event: carry(event), stateIds, servers, check })
    .catch((error: unknown) => Promise.reject(keyless.explain(error)));
  return eventId;
}
