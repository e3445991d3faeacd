import { partialJoins } from '../../src/projections/views/partial-joins.js';
import { enc } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { V1, V2 } from '../support/scripted-room.js';

export const LAZY = { room: { state: { lazy_load_members: true }, timeline: { limit: 100 } } };

/** With so many servers in the room, a join does not wait a moment for the members. Each refuses connections. */
const CROWD = Array.from({ length: 21 }, (_, index) => `127.0.0.${index + 2}:1`);

/** Has the room's peer answer joins without the members, and hold back its list of the state until `release`. */
export function withholdMembers(room, { servers = [], crowded = true } = {}) {
  const { peer } = room;
  const held = { asked: 0, release: () => {} };
  const released = new Promise<void>((resolve) => {
    held.release = resolve;
  });
  peer.route('PUT', `${V2}/send_join/:roomId/:eventId`, ({ body, query }) => {
    const whole = room.admit(body);
    if (query.get('omit_members') !== 'true') return whole;
    const state = room.stateBefore(room.tip.eventId).state.filter(({ pdu }) => pdu.type !== 'm.room.member');
    return {
      members_omitted: true,
      servers_in_room: [peer.name, ...servers, ...(crowded ? CROWD : [])],
      state: state.map(({ pdu }) => pdu),
      auth_chain: room.authChain([...state, room.tip]).map(({ pdu }) => pdu),
    };
  });
  peer.route('GET', `${V1}/state_ids/:roomId`, async ({ query }) => {
    held.asked++;
    await released;
    const { state, chain } = room.stateBefore(query.get('event_id'));
    return { pdu_ids: state.map(({ eventId }) => eventId), auth_chain_ids: chain.map(({ eventId }) => eventId) };
  });
  return held;
}

export const completed = ({ node }, { roomId }) =>
  eventually(async () => (await node.views.get(partialJoins, [roomId]))?.completedAt > 0);

export const stateSeenBy = async (client, { roomId }) =>
  (await client.get(`/rooms/${enc(roomId)}/state`)).map(({ event_id }) => event_id).sort();

export const stateOnPeer = (room) => [...room.stateAfter(room.tip).values()].map(({ eventId }) => eventId).sort();
