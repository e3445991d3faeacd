import { expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { verifyDeeply } from '../support/deep-verification.js';
import { expectedOutcomes, outcomesAt } from '../support/odd-events.js';
import { stateOf } from '../support/room-reading.js';
import { alice, joined, peer, server, useRemoteRooms } from './remote-rooms.js';

useRemoteRooms();

// test/interop/odd-events.test.ts holds Synapse to the same table.
test.each(['1', '5', '9', '12'])('odd events in version %s fare as they do in Synapse', async (version) => {
  expect(await outcomesAt(peer, version, server, alice)).toEqual(expectedOutcomes(version));
});

test.each([
  [{ users: { '@carol:host ': 1 } }, '400 M_BAD_JSON'],
  [{ users: { '@carol:host': true } }, '400 M_BAD_JSON'],
  [{ ban: 'high' }, '400 M_BAD_JSON'],
  [{ events: { a: null } }, '400 M_BAD_JSON'],
])('our own power levels may not be %j', async (content, refusal) => {
  const roomId = await alice.createRoom({ room_version: '9' });
  expect(await alice.refusal('PUT', `/rooms/${enc(roomId)}/state/m.room.power_levels`, content)).toBe(refusal);
});

test("our own power levels may keep another server's typo", async () => {
  const users = { [alice.userId]: 100, '@carol:host ': 50 };
  const room = await joined('10', (early) =>
    early.setState('m.room.power_levels', { users: { ...users, [early.admin]: 100 } }),
  );
  const levels = await stateOf(alice, room.roomId, 'm.room.power_levels');
  await alice.setState(room.roomId, 'm.room.power_levels', { ...levels, ban: 60 });
  expect((await stateOf(alice, room.roomId, 'm.room.power_levels')).ban).toBe(60);
});

test('the log passes deep verification, and the views are the same after a replay', async () => {
  expect((await verifyDeeply(server)).undecidable).toBe(0);
  await server.expectReplayToMatch();
});
