import { beforeAll, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { bodies, follower, LONG, pair, setData, untilWaiting } from './support.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

/** Each listener's entry for the room, from a sync that was waiting when `act` ran. */
async function wokenBy(room, listeners, act) {
  const waiting = [];
  for (const [client, filter] of listeners) {
    waiting.push((await follower(client, { filter }))({ timeout: LONG }));
    await untilWaiting(server, client.userId);
  }
  await act();
  return (await Promise.all(waiting)).map(({ rooms }) => rooms.join[room]);
}

test('members whom one message wakes each get it as they may see it', async () => {
  const { alice, bob, room } = await pair(server);
  const [deaf, picky] = [await server.register(), await server.register()];
  for (const client of [deaf, picky]) await client.join(room);
  await setData(deaf, 'm.ignored_user_list', { ignored_users: { [alice.userId]: {} } });
  const listeners = [[bob], [alice], [deaf], [picky, { room: { timeline: { senders: [bob.userId] } } }]];
  const entries = await wokenBy(room, listeners, async () => {
    // A notice changes no unread count, which would wake even those who do not see it.
    await alice.send(room, { msgtype: 'm.notice', body: 'from alice' }, undefined, 'mine');
    await bob.send(room, 'from bob');
  });
  const firsts = entries.map(({ timeline }) => timeline.events[0]);
  expect(bodies(firsts)).toEqual(['from alice', 'from alice', 'from bob', 'from bob']);
  expect(firsts.slice(0, 2).map(({ unsigned }) => unsigned.transaction_id)).toEqual([undefined, 'mine']);
});

test('members whom one change of state wakes each get their own heroes', async () => {
  const { alice, bob, room } = await pair(server);
  const entries = await wokenBy(room, [[alice], [bob]], () => alice.setState(room, 'm.room.topic', { topic: 'New' }));
  expect(entries.map(({ summary }) => summary['m.heroes'])).toEqual([[bob.userId], [alice.userId]]);
});

test('an event that sync has given is given as /event gives it, also once it is redacted', async () => {
  const { alice, bob, room } = await pair(server);
  const eventId = await alice.send(room, 'secret "\n');
  const ageless = (event) =>
    JSON.parse(JSON.stringify(event, (key, value) => (['age', 'room_id'].includes(key) ? undefined : value)));
  const synced = async () => {
    const event = (await bob.sync()).rooms.join[room].timeline.events.find(({ event_id }) => event_id === eventId);
    expect(ageless(event)).toEqual(ageless(await bob.get(`/rooms/${enc(room)}/event/${enc(eventId)}`)));
    expect(event.unsigned.age).toBeGreaterThanOrEqual(0);
    return event;
  };
  expect((await synced()).content.body).toBe('secret "\n');
  await alice.redact(room, eventId);
  expect((await synced()).content).toEqual({});
});
