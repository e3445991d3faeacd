import { beforeAll, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';
import { startSynapse } from '../support/synapse.js';
import { receipt, setData, slider, type } from '../sync/support.js';

let servers;
beforeAll(async () => {
  servers = await Promise.all([TestServer.start(), startSynapse()]);
});

const list = (more = {}) => ({ lists: { all: { ranges: [[0, 9]], timeline_limit: 2, required_state: [], ...more } } });
const on = (...names) => ({ extensions: Object.fromEntries(names.map((name) => [name, { enabled: true }])) });
const brief = (event) =>
  [event.type, event.state_key, event.content.body ?? event.content.membership].filter(Boolean).join(' ');
const nonEmpty = (value) => (value && Object.keys(value).length > 0 ? value : undefined);

/**
 * What a client acts on. Left out are tokens and stamps, which are opaque; unread counts, which Synapse leaves at 0;
 * and the difference between an empty member and an absent one.
 */
function essence({ lists, rooms = {}, extensions: { account_data, receipts, typing, to_device, e2ee } = {} }) {
  const mapped = (byRoom, read) =>
    nonEmpty(Object.fromEntries(Object.entries(byRoom ?? {}).map(([id, one]) => [id, read(one)])));
  return {
    lists: mapped(lists, ({ count }) => count),
    rooms: mapped(rooms, (room) => ({
      initial: room.initial || undefined,
      expanded: room.unstable_expanded_timeline || undefined,
      name: room.name ?? undefined,
      dm: room.is_dm || undefined,
      heroes: nonEmpty(room.heroes?.map(({ user_id }) => user_id)),
      counts: room.joined_count === undefined ? undefined : [room.joined_count, room.invited_count],
      timeline: nonEmpty(room.timeline?.map(brief)),
      limited: room.limited || undefined,
      live: room.num_live || undefined,
      state: nonEmpty(room.required_state?.map(brief).sort()),
      invite: nonEmpty(room.invite_state?.map(brief).sort()),
      bumped: room.bump_stamp !== undefined,
    })),
    globalData: nonEmpty(account_data?.global?.map((event) => event.type).sort()),
    roomData: mapped(account_data?.rooms, (events) => events.map((event) => event.type)),
    receipts: mapped(receipts?.rooms, ({ content }) =>
      Object.values(content).flatMap((one) => Object.keys(one['m.read'])),
    ),
    typing: mapped(typing?.rooms, ({ content }) => content.user_ids),
    toDevice: nonEmpty(to_device?.events),
    changedDevices: nonEmpty(e2ee?.device_lists?.changed),
  };
}

/** Plays a scenario on both servers, and expects the answers that it records to be the same but for IDs. */
async function compare(scenario) {
  const [ours, theirs] = await Promise.all(
    servers.map(async (server) => {
      const prefix = `u${Math.random().toString(36).slice(2, 8)}`;
      const [alice, bob] = [await server.register(`${prefix}alice`), await server.register(`${prefix}bob`)];
      const names = new Map([
        [alice.userId, 'alice'],
        [bob.userId, 'bob'],
      ]);
      const answers = [];
      const room = async (client, label, options = {}) => {
        const roomId = await client.createRoom({ room_version: '11', ...options });
        names.set(roomId, label);
        return roomId;
      };
      await scenario({ alice, bob, room, record: async (answer) => answers.push(essence(await answer)) });
      return JSON.parse([...names].reduce((text, [id, label]) => text.replaceAll(id, label), JSON.stringify(answers)));
    }),
  );
  expect(theirs.length).toBeGreaterThan(0);
  expect(ours).toEqual(theirs);
}

test('a window that moves, grows and falls behind', () =>
  compare(async ({ alice, room, record }) => {
    const rooms = [];
    for (const name of ['a', 'b', 'c']) {
      rooms.push(await room(alice, name, { name }));
      for (const text of ['1', '2']) await alice.send(rooms.at(-1), text);
    }
    const next = slider(alice, list({ ranges: [[0, 0]], required_state: [['m.room.name', '']] }));
    await record(next());
    await record(next());
    await alice.send(rooms[2], 'missed');
    await alice.send(rooms[0], 'bump');
    await record(next());
    await alice.send(rooms[2], 'back');
    await record(next());
    for (const text of ['3', '4', '5']) await alice.send(rooms[2], text);
    await record(next(list({ required_state: [['m.room.name', '']] })));
    await alice.setState(rooms[1], 'm.room.name', { name: 'renamed' });
    await record(next());
  }));

test('required state, and subscriptions that ask for more', () =>
  compare(async ({ alice, bob, room, record }) => {
    const roomId = await room(alice, 'room', { topic: 'Topic' });
    await bob.join(roomId);
    for (const text of ['1', '2', '3', '4']) await alice.send(roomId, text);
    for (const pair of [
      ['m.room.member', '$ME'],
      ['m.room.member', '$LAZY'],
      ['m.room.member', '*'],
      ['m.room.topic', '*'],
    ]) {
      await record(slider(bob, list({ required_state: [pair] }))());
    }
    const next = slider(bob, list());
    await record(next());
    await record(next({ room_subscriptions: { [roomId]: { timeline_limit: 4, required_state: [] } } }));
    await record(
      next({ room_subscriptions: { [roomId]: { timeline_limit: 4, required_state: [['m.room.topic', '']] } } }),
    );
  }));

test('an invite, a join, a leave and a kick', () =>
  compare(async ({ alice, bob, room, record }) => {
    const request = () => list({ timeline_limit: 1, required_state: [['m.room.member', '$ME']] });
    const roomId = await room(alice, 'room', { name: 'Room' });
    const next = slider(bob, request());
    await record(next());
    await alice.invite(roomId, bob.userId);
    await record(next());
    await bob.join(roomId);
    await record(next());
    await bob.leave(roomId);
    await record(next());
    await record(next());
    await record(slider(bob, request())());
    await bob.join(roomId);
    await alice.post(`/rooms/${enc(roomId)}/kick`, { user_id: bob.userId });
    await record(slider(bob, request())());
  }));

test('filters', () =>
  compare(async ({ alice, bob, room, record }) => {
    await room(alice, 'space', { creation_content: { type: 'm.space' } });
    await room(alice, 'encrypted', {
      initial_state: [{ type: 'm.room.encryption', content: { algorithm: 'm.megolm.v1.aes-sha2' } }],
    });
    await room(bob, 'invite', { invite: [alice.userId] });
    await setData(alice, 'm.direct', { [bob.userId]: [await room(alice, 'direct')] });
    for (const filters of [
      { is_dm: true },
      { is_invite: true },
      { is_encrypted: true },
      { room_types: [null] },
      { not_room_types: [null] },
    ]) {
      await record(slider(alice, list({ timeline_limit: 0, filters }))());
    }
  }));

test('the five extensions', () =>
  compare(async ({ alice, bob, room, record }) => {
    const roomId = await room(alice, 'room', { name: 'Room' });
    await bob.join(roomId);
    const events = [];
    for (const text of ['1', '2', '3']) events.push(await alice.send(roomId, text));
    await receipt(alice, roomId, events[0]);
    await receipt(bob, roomId, events[0]);
    await setData(bob, 'org.example.room', {}, roomId);
    const next = slider(bob, { ...list(), ...on('account_data', 'receipts', 'typing', 'to_device', 'e2ee') });
    await record(next());
    await type(alice, roomId, true);
    await receipt(alice, roomId, events[2]);
    await setData(bob, 'org.example.global', {});
    await alice.put('/sendToDevice/m.test/1', { messages: { [bob.userId]: { [bob.deviceId]: { n: 1 } } } });
    const device_keys = { user_id: alice.userId, device_id: alice.deviceId, algorithms: [], keys: {}, signatures: {} };
    await alice.post('/keys/upload', { device_keys });
    await record(next());
  }));
