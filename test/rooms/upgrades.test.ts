import { expect, test } from 'vitest';
import { alice, joined, peer, server, useRemoteRooms } from '../federation/remote-rooms.js';
import { enc } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { ScriptedRoom } from '../support/scripted-room.js';
import { pair, setData } from '../sync/support.js';

useRemoteRooms();

const upgrade = async (user, roomId, new_version) =>
  (await user.post(`/rooms/${enc(roomId)}/upgrade`, { new_version })).replacement_room;

async function personalise(user, roomId) {
  await user.put(`/user/${enc(user.userId)}/rooms/${enc(roomId)}/tags/m.favourite`);
  await setData(user, 'm.direct', { '@friend:a.test': [roomId] });
  await user.put(`/pushrules/global/room/${enc(roomId)}`, { actions: [] });
}

async function expectSettings(user, oldRoomId, roomId) {
  const path = `/user/${enc(user.userId)}`;
  expect(await user.get(`${path}/rooms/${enc(roomId)}/tags`)).toEqual({ tags: { 'm.favourite': {} } });
  expect(await user.get(`${path}/account_data/m.direct`)).toEqual({ '@friend:a.test': [oldRoomId, roomId] });
  expect(await user.get(`/pushrules/global/room/${enc(roomId)}/actions`)).toEqual({ actions: [] });
}

test.each([100, 9000])(
  'an administrator of level %i cannot seize a room that was upgraded to version 12',
  async (level) => {
    const [owner, second] = await Promise.all([server.register(), server.register()]);
    const users = { [owner.userId]: level, [second.userId]: level };
    const next = await upgrade(
      owner,
      await owner.createRoom({ room_version: '10', power_level_content_override: { users } }),
      '12',
    );
    await second.join(next);
    expect(await second.refusal('POST', `/rooms/${enc(next)}/upgrade`, { new_version: '12' })).toBe('403 M_FORBIDDEN');
    await second.setState(next, 'm.room.name', { name: 'Still an administrator' });
    await upgrade(owner, next, '12');
  },
);

test('the ban of a powerful user follows the room', async () => {
  const { alice: owner, bob, room } = await pair(server, { room_version: '12' });
  const levels = await owner.get(`/rooms/${enc(room)}/state/m.room.power_levels`);
  await owner.setState(room, 'm.room.power_levels', { ...levels, users: { [bob.userId]: 150 } });
  await owner.post(`/rooms/${enc(room)}/ban`, { user_id: bob.userId });
  const next = await upgrade(owner, room, '11');
  expect(await bob.refusal('POST', `/join/${enc(next)}`, {})).toBe('403 M_FORBIDDEN');
});

test('settings follow for whoever upgrades the room, and for members who have yet to join', async () => {
  const { alice: owner, bob, room } = await pair(server);
  for (const user of [owner, bob]) await personalise(user, room);
  const next = await upgrade(owner, room, '12');
  await expectSettings(owner, room, next);
  await eventually(() => expectSettings(bob, room, next));
});

class Successor extends ScriptedRoom {
  static predecessor;

  draft(fields) {
    if (fields.type === 'm.room.create') fields.content.predecessor = { room_id: Successor.predecessor };
    return super.draft(fields);
  }
}

test.each(['tombstone', 'join'])(
  "another server's upgrade moves our aliases, listing and settings, %s first",
  async (first) => {
    const old = await joined('11', (room) =>
      room.setState('m.room.power_levels', { users: { [room.admin]: 100, [alice.userId]: 100 } }),
    );
    const alias = enc(`#${first}:${server.name}`);
    await alice.put(`/directory/room/${alias}`, { room_id: old.roomId });
    await alice.put(`/directory/list/room/${enc(old.roomId)}`, { visibility: 'public' });
    await personalise(alice, old.roomId);
    Successor.predecessor = old.roomId;
    const { roomId } = new Successor(peer);
    const bury = () => old.push(server, old.setState('m.room.tombstone', { replacement_room: roomId }));
    const join = () => alice.join(roomId, peer.name);
    const [earlier, later] = first === 'join' ? [join, bury] : [bury, join];
    await earlier();
    expect((await alice.get(`/directory/room/${alias}`)).room_id).toBe(old.roomId);
    await later();
    await eventually(async () => {
      await expectSettings(alice, old.roomId, roomId);
      expect((await alice.get(`/directory/room/${alias}`)).room_id).toBe(roomId);
      expect(await alice.get(`/directory/list/room/${enc(roomId)}`)).toEqual({ visibility: 'public' });
    });
  },
);

test("a room's search reaches into the rooms that it replaced, and finds a message as it was last edited", async () => {
  const room = await alice.createRoom();
  const event_id = await alice.send(room, 'lunch monday');
  const edit = await alice.send(room, {
    body: '* lunch friday',
    'm.new_content': { body: 'lunch friday' },
    'm.relates_to': { rel_type: 'm.replace', event_id },
  });
  const last = await upgrade(alice, await upgrade(alice, room, '11'), '12');
  const find = async (search_term, not_rooms = []) => {
    const room_events = { search_term, filter: { rooms: [last], not_rooms } };
    const { results } = (await alice.post('/search', { search_categories: { room_events } })).search_categories
      .room_events;
    return results.map(({ result }) => result.event_id);
  };
  expect(await Promise.all([find('monday'), find('lunch'), find('friday'), find('lunch', [room])])).toEqual([
    [],
    [event_id],
    [event_id],
    [],
  ]);
  await alice.redact(room, edit);
  expect([await find('monday'), await find('friday')]).toEqual([[event_id], []]);
});
