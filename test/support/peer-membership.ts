import { hashAndSign } from '../../src/matrix/event-signing.js';
import { roomVersion } from '../../src/matrix/room-versions.js';
import { enc } from './client.js';

/** A scripted peer's user joins or leaves a room of any real server. Returns the event ID. */
export async function peerSets(peer, server, roomId, membership: 'join' | 'leave', localpart = 'guest') {
  const make = `/_matrix/federation/v1/make_${membership}/${enc(roomId)}/${enc(peer.userId(localpart))}`;
  const { event, room_version } = await peer.ok(server, 'GET', `${make}?ver=10&ver=11&ver=12`);
  const draft = { ...event, hashes: undefined, signatures: undefined, unsigned: undefined, origin: undefined };
  const { eventId, pdu } = hashAndSign(draft, roomVersion(room_version), peer.key);
  await peer.ok(server, 'PUT', `/_matrix/federation/v2/send_${membership}/${enc(roomId)}/${enc(eventId)}`, pdu);
  return eventId;
}
