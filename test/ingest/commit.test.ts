import { beforeAll, expect, test, vi } from 'vitest';
import { ROOM_VERSIONS } from '../../src/matrix/room-versions.js';
import { RoomStream } from '../../src/projections/read/stream.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start();
});

test.each([...ROOM_VERSIONS.keys()])(
  'a room of version %s takes members, state and redactions',
  async (room_version) => {
    const [alice, bob] = [await server.register(), await server.register()];
    const roomId = await alice.createRoom({ room_version });
    await bob.join(roomId);
    const topic = await alice.setState(roomId, 'm.room.topic', { topic: 'secret' });
    expect(await bob.get(`/rooms/${enc(roomId)}/state/m.room.topic/`)).toEqual({ topic: 'secret' });
    expect(await bob.refusal('PUT', `/rooms/${enc(roomId)}/redact/${enc(topic)}/1`)).toBe('403 M_FORBIDDEN');
    await alice.redact(roomId, topic);
    expect(await bob.get(`/rooms/${enc(roomId)}/state/m.room.topic`)).toEqual({});
  },
);

test('equal rooms that are created at one time are distinct, also across a restart with the clock set back', async () => {
  const own = await TestServer.start();
  const alice = await own.register();
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
  try {
    const roomIds = await Promise.all([alice.createRoom(), alice.createRoom()]);
    await own.restart();
    roomIds.push(await alice.createRoom());
    expect(new Set(roomIds).size).toBe(3);
  } finally {
    clock.mockRestore();
  }
});

test('concurrent sends into one room form one line, and a repeated transaction makes one event', async () => {
  const alice = await server.register();
  const roomId = await alice.createRoom();
  const sent = await Promise.all(
    Array.from({ length: 200 }, (_, index) => alice.send(roomId, 'hi', undefined, `t${index % 100}`)),
  );
  expect(sent.slice(100)).toEqual(sent.slice(0, 100));

  const { views, rooms } = server.node;
  const events = await rooms.eventsAt(await (await RoomStream.open(views, roomId)).latest(101, views.position));
  expect(
    events
      .slice(1)
      .map(({ eventId }) => eventId)
      .sort(),
  ).toEqual(sent.slice(100).sort());
  expect(events.slice(1).map(({ pdu }) => pdu.prev_events)).toEqual(
    events.slice(0, -1).map(({ eventId }) => [eventId]),
  );
});

test('the cursor shows a room as it was at any event', async () => {
  const alice = await server.register();
  const roomId = await alice.createRoom();
  const eventIds = [];
  for (let index = 0; index < 70; index++)
    eventIds.push(await alice.setState(roomId, 'm.room.topic', { topic: `${index}` }));
  const { rooms } = server.node;
  const present = await rooms.open(roomId);
  for (const [index, event] of (await rooms.events(eventIds)).entries()) {
    expect((await (await rooms.atEvent(event, 'before')).get('m.room.topic'))?.eventId).toBe(eventIds[index - 1]);
    expect((await (await present.atPosition(event.position)).get('m.room.topic')).eventId).toBe(eventIds[index]);
  }
});

test('a replay gives the same views', () => server.expectReplayToMatch());
