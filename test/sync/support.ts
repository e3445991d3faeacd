import { Feeds } from '../../src/services/sync/live/feeds.js';
import { enc } from '../support/client.js';
import { eventually } from '../support/scratch.js';

export const SLIDING = '/_matrix/client/unstable/org.matrix.simplified_msc3575/sync';
export const LONG = 60_000;

export const bodies = (events = []) => events.flatMap(({ content }) => content.body ?? []);
export const slots = (events = []) => events.map(({ type, state_key }) => `${type} ${state_key}`.trim()).sort();
export const members = (events = []) =>
  events.flatMap((one) => (one.type === 'm.room.member' ? one.state_key : [])).sort();

/** A client that carries on from its last answer, and does not show as online unless asked to. */
export async function follower(client, defaults = {}) {
  let since;
  const next = async (query = {}) => {
    const answer = await client.sync({ set_presence: 'offline', ...defaults, since, ...query });
    since = answer.next_batch;
    return answer;
  };
  await next();
  return next;
}

/** A sliding-sync connection. Each call may change the request for good. */
export function slider(client, request) {
  let pos;
  return async (changes = {}, timeout = 0) => {
    Object.assign(request, changes);
    const answer = await client.post(`${SLIDING}?timeout=${timeout}${pos ? `&pos=${enc(pos)}` : ''}`, request);
    pos = answer.pos;
    return answer;
  };
}

/** Resolves once a request is waiting for news of a user or room. */
export async function untilWaiting(server, owner) {
  const all = server.node.service(Feeds);
  const feed = await all.hold(owner);
  await eventually(() => feed.waiters.size > 0);
  all.release(feed);
  return feed;
}

export const receipt = (client, roomId, eventId, type = 'm.read', body = {}) =>
  client.post(`/rooms/${enc(roomId)}/receipt/${type}/${enc(eventId)}`, body);
export const type = (client, roomId, typing, timeout = LONG) =>
  client.put(`/rooms/${enc(roomId)}/typing/${enc(client.userId)}`, { typing, timeout });
export const setData = (client, name, content, roomId?) =>
  client.put(`/user/${enc(client.userId)}${roomId ? `/rooms/${enc(roomId)}` : ''}/account_data/${enc(name)}`, content);
export const setPresence = (client, presence, status_msg?) =>
  client.put(`/presence/${enc(client.userId)}/status`, { presence, status_msg });
export const ephemeral = (answer, roomId, name) =>
  answer.rooms?.join?.[roomId]?.ephemeral.events.find((event) => event.type === name)?.content;

/** Two new users in a new room. */
export async function pair(server, options = {}) {
  const [alice, bob] = await Promise.all([server.register(), server.register()]);
  const room = await alice.createRoom(options);
  await bob.join(room);
  return { alice, bob, room };
}
