import { enc } from '../support/client.js';

export const inRoom = (roomId, rest, version = 'v3') => `/_matrix/client/${version}/rooms/${enc(roomId)}/${rest}`;
export const ids = (events) => events.map(({ event_id }) => event_id);
export const bodies = (events) => events.flatMap(({ content }) => content.body ?? []);
export const stateOf = (client, roomId, type, stateKey = '') =>
  client.get(inRoom(roomId, `state/${type}/${enc(stateKey)}`));
export const membershipIn = async (client, roomId, user) =>
  (await stateOf(client, roomId, 'm.room.member', user.userId)).membership;
export const messages = (client, roomId, query) => client.get(inRoom(roomId, `messages?${new URLSearchParams(query)}`));
export const setting = (name, value) => ({ type: `m.room.${name}`, content: { [name]: value } });

/** Every event that paging finds, in the order found. */
export async function pageThrough(client, roomId, query) {
  const events = [];
  for (let { from } = query; ; ) {
    const { chunk, end } = await messages(client, roomId, { ...query, ...(from && { from }) });
    events.push(...chunk);
    if (!end) return events;
    from = end;
  }
}
