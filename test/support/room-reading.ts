import { expect } from 'vitest';
import { enc } from './client.js';
import { eventually } from './scratch.js';

/** A room's whole history as a client pages back through it, the oldest first. */
export async function historyOf(client, roomId, limit = 50) {
  const events = [];
  for (let from = ''; from !== undefined; ) {
    const page = await client.get(`/rooms/${enc(roomId)}/messages?dir=b&limit=${limit}${from && `&from=${enc(from)}`}`);
    events.push(...page.chunk);
    from = page.end;
  }
  return events.reverse();
}

export const bodiesOf = (events) => events.flatMap(({ content }) => content.body ?? []);

export const eventOf = (client, roomId, eventId) => client.get(`/rooms/${enc(roomId)}/event/${enc(eventId)}`);

/** Waits until the client can read the event. */
export const arrival = (client, roomId, eventId) => eventually(() => eventOf(client, roomId, eventId), 110_000);

export const stateOf = (client, roomId, type, stateKey = '') =>
  client.get(`/rooms/${enc(roomId)}/state/${enc(type)}/${enc(stateKey)}`);

export const stateIdsOf = async (client, roomId) =>
  (await client.get(`/rooms/${enc(roomId)}/state`)).map(({ event_id }) => event_id).sort();

/** Waits until a member sees that a user has this membership. */
export const membershipSeen = (client, roomId, userId, membership) =>
  eventually(async () => {
    expect((await stateOf(client, roomId, 'm.room.member', userId)).membership).toBe(membership);
  });

/** Waits until a sync has the room in this section, and gives that entry. */
export const roomInSync = (client, section, roomId, since?) =>
  eventually(async () => {
    const { rooms } = await client.sync({ since, filter: { room: { include_leave: true } } });
    return rooms?.[section]?.[roomId] ?? false;
  });
