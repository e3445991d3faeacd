// What the servers of old rooms say to a request, whatever carries it.
import { authEventIds, prevEventIds } from '../../../dist/matrix/pdu.js';
import { member } from './acts.mjs';

/** How long a `slow` server takes. */
export const SLOW_MS = 700;

const pdus = (events) => events.map(({ pdu }) => pdu);
const ids = (events) => events.map(({ eventId }) => eventId);

function stateBefore({ graph }, eventId) {
  const event = graph.events.get(eventId);
  const state = event && graph.eventsOf(event.before);
  return state && { state, chain: graph.authChain(state) };
}

async function admit(room, { body, query }) {
  const { graph } = room;
  const join = await room.adopt(body);
  const whole = graph.eventsOf(join.before);
  const members = whole.filter(({ pdu }) => pdu.type === 'm.room.member');
  const omits = query.get('omit_members') === 'true';
  const state = omits
    ? whole.filter((event) => !members.includes(event) || event.pdu.state_key === body.sender)
    : whole;
  const joined = members.filter(({ pdu }) => pdu.content.membership === 'join');
  const servers = new Set(joined.map(({ pdu }) => pdu.sender.slice(pdu.sender.indexOf(':') + 1)));
  return {
    state: pdus(state),
    auth_chain: pdus(graph.authChain([...state, join])),
    ...(omits && { members_omitted: true, servers_in_room: [...servers] }),
  };
}

/** By the first part of the path after the API's version. Undefined is a 404. */
const ROUTES = {
  async make_join(room, { rest: userId }) {
    const { event_id: _, ...event } = await room.graph.draft(room.heads, member(userId, userId, 'join'));
    return { room_version: room.version.id, event: { ...event, origin_server_ts: Date.now() } };
  },
  send_join: admit,
  event_auth: ({ graph }, { rest }) =>
    graph.events.has(rest) && { auth_chain: pdus(graph.authChain([graph.events.get(rest)])) },
  state_ids(room, { query }) {
    const found = stateBefore(room, query.get('event_id'));
    return found && { pdu_ids: ids(found.state), auth_chain_ids: ids(found.chain) };
  },
  state(room, { query }) {
    const found = stateBefore(room, query.get('event_id'));
    return found && { pdus: pdus(found.state), auth_chain: pdus(found.chain) };
  },
  backfill: ({ graph }, { query }) => ({
    pdus: pdus(
      graph
        .ancestors(query.getAll('v'))
        .sort((a, b) => b.pdu.depth - a.pdu.depth)
        .slice(0, Number(query.get('limit'))),
    ),
  }),
  get_missing_events({ graph }, { body }) {
    const before = body.latest_events.flatMap((id) =>
      graph.events.has(id) ? prevEventIds(graph.events.get(id).pdu) : [],
    );
    // As Synapse, it gives 20 at most.
    const found = graph.ancestors(before, prevEventIds, body.earliest_events).slice(0, Math.min(body.limit, 20));
    return { events: pdus(found).reverse() };
  },
};

/** Every third event has another time, and so no valid signature, and the list has rubbish in it. */
function falsify(answer) {
  const spoil = (list) => [...list.map((pdu, index) => (index % 3 ? pdu : { ...pdu, origin_server_ts: 1 })), null, {}];
  return Array.isArray(answer.pdus) ? { ...answer, pdus: spoil(answer.pdus) } : answer;
}

async function federationAnswer(rooms, { url, body }) {
  const [, name, id, ...more] = url.pathname.split('/').slice(3).map(decodeURIComponent);
  if (name === 'send') {
    for (const pdu of body.pdus ?? []) {
      const room = rooms.find(({ roomId }) => roomId === pdu.room_id);
      if ([...prevEventIds(pdu), ...authEventIds(pdu)].every((eventId) => room?.graph.events.has(eventId)))
        await room.adopt(pdu);
    }
    return { pdus: {} };
  }
  if (name === 'event') {
    const event = rooms.map(({ graph }) => graph.events.get(id)).find(Boolean);
    return event && { pdus: [event.pdu] };
  }
  const room = rooms.find(({ roomId }) => roomId === id);
  return room && ROUTES[name]?.(room, { rest: more.join('/'), query: url.searchParams, body });
}

/** The `{ status, body }` with which a living server answers. */
export async function answerOf(server, { servers, rooms }, path, body) {
  const url = new URL(path, 'https://old.test');
  let answer;
  if (url.pathname.startsWith('/_matrix/key/v2/server')) answer = server.keys();
  else if (url.pathname === '/_matrix/key/v2/query' && server.kind === 'notary') {
    const asked = servers.filter(({ name, kind }) => name in body.server_keys && kind !== 'lost');
    answer = { server_keys: asked.map((one) => server.key.signJson(one.keys())) };
  } else {
    const honest = await federationAnswer(rooms, { url, body });
    const envelope = { origin: server.name, origin_server_ts: Date.now() };
    answer = honest && { ...envelope, ...(server.kind === 'lying' ? falsify(honest) : honest) };
  }
  return answer ? { status: 200, body: answer } : { status: 404, body: { errcode: 'M_NOT_FOUND' } };
}
