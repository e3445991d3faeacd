// A server with one user, and two scripted peers whose rooms she joins.
import { afterEach, beforeAll } from 'vitest';
import { roomHead } from '../../src/projections/views/room-head.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, serveRooms } from '../support/scripted-room.js';

export let server, peer, other, alice;

export function useRemoteRooms() {
  beforeAll(async () => {
    [server, peer, other] = await Promise.all([startFederatedServer(), ScriptedPeer.start(), ScriptedPeer.start()]);
    alice = await server.register();
  });
  afterEach(() => serveRooms(peer));
}

export async function joined(version = '11', prepare = (_room) => {}) {
  const room = new ScriptedRoom(peer, version);
  prepare(room);
  await alice.join(room.roomId, peer.name);
  return room;
}

export const verdictOf = async ({ eventId }) => (await server.node.rooms.event(eventId))?.verdict;
export const now = async () => (await alice.sync({ filter: { room: { rooms: [] } } })).next_batch;
export const asked = (room, name) => peer.requests.filter(({ url }) => url.includes(`/${name}/${enc(room.roomId)}`));
export const headsOf = async ({ roomId }) =>
  (await server.node.views.scan(roomHead, { prefix: [roomId] })).map(({ key }) => key[1]);

export async function news({ roomId }, since) {
  const { rooms } = await alice.sync({ since, filter: { room: { rooms: [roomId], timeline: { limit: 100 } } } });
  return rooms?.join?.[roomId]?.timeline.events ?? [];
}
