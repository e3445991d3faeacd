import { beforeAll, describe, expect, it } from 'vitest';
import { send } from '../../src/services/rooms/actions.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';
import { bodies, inRoom, membershipIn, pageThrough, stateOf } from './support.js';

let here, there, alice, bob, remote;
beforeAll(async () => {
  [here, there] = await Promise.all([startFederatedServer(), startFederatedServer()]);
  [alice, bob, remote] = await Promise.all([here.register(), here.register(), there.register()]);
});

const aliasPath = (name, server = here) => `/directory/room/${enc(`#${name}:${server.name}`)}`;
const roomIds = (rooms) => rooms.map(({ room_id }) => room_id);

describe('aliases', () => {
  it('belong to their creator and the moderators, and leave the canonical alias when deleted', async () => {
    const room_id = await alice.createRoom({ room_alias_name: 'main' });
    expect(await bob.refusal('PUT', aliasPath('bobs'), { room_id })).toBe('403 M_FORBIDDEN');
    await bob.join(room_id);
    await bob.put(aliasPath('bobs'), { room_id });
    expect(await bob.refusal('PUT', aliasPath('main'), { room_id })).toBe('409 M_UNKNOWN');
    expect(await bob.refusal('PUT', aliasPath('far', there), { room_id })).toBe('400 M_INVALID_PARAM');
    expect(await bob.refusal('DELETE', aliasPath('main'))).toBe('403 M_FORBIDDEN');
    expect(await remote.get(aliasPath('bobs'))).toEqual({ room_id, servers: [here.name] });
    await bob.ok('DELETE', aliasPath('bobs'));
    await alice.ok('DELETE', aliasPath('main'));
    expect(await stateOf(bob, room_id, 'm.room.canonical_alias')).toEqual({});
    expect(await bob.get(inRoom(room_id, 'aliases'))).toEqual({ aliases: [] });
    expect(await remote.refusal('GET', aliasPath('bobs'))).toBe('404 M_NOT_FOUND');
  });

  it('become canonical only if they lead to the room', async () => {
    const [room_id] = await Promise.all([alice.createRoom(), remote.createRoom({ room_alias_name: 'other' })]);
    const set = (content) => alice.refusal('PUT', inRoom(room_id, 'state/m.room.canonical_alias'), content);
    await remote.join(room_id, here.name);
    await remote.put(aliasPath('same', there), { room_id });
    expect(await set({ alias: 'junk' })).toBe('400 M_INVALID_PARAM');
    expect(await set({ alias: `#missing:${here.name}` })).toBe('400 M_BAD_ALIAS');
    expect(await set({ alt_aliases: [`#other:${there.name}`] })).toBe('400 M_BAD_ALIAS');
    expect(await set({ alt_aliases: [`#same:${there.name}`] })).toBe('200 undefined');
  });
});

it('pages and searches the directory, the largest room first, here and from another server', async () => {
  const listed = await Promise.all(
    ['Große', 'Two', 'Three'].map((name) => alice.createRoom({ name, visibility: 'public' })),
  );
  await bob.join(listed[1]);
  expect(await bob.refusal('PUT', `/directory/list/room/${enc(listed[1])}`, { visibility: 'private' })).toBe(
    '403 M_FORBIDDEN',
  );
  const first = await here.anonymous().get('/publicRooms?limit=2');
  const second = await remote.get(`/publicRooms?limit=2&server=${here.name}&since=${first.next_batch}`);
  expect(first.chunk[0]).toMatchObject({ room_id: listed[1], num_joined_members: 2, join_rule: 'public' });
  expect(roomIds([...first.chunk, ...second.chunk]).sort()).toEqual(listed.toSorted());
  expect(second.next_batch).toBeUndefined();
  expect(await bob.get(`/publicRooms?limit=2&since=${second.prev_batch}`)).toEqual(first);
  const found = await remote.post(`/publicRooms?server=${here.name}`, { filter: { generic_search_term: 'groß' } });
  expect(roomIds(found.chunk)).toEqual([listed[0]]);
});

it('walks a space depth first across servers, without cycles or closed rooms', async () => {
  const space = { creation_content: { type: 'm.space' } };
  const [root, local, closed] = await Promise.all(
    [space, {}, { preset: 'private_chat' }].map((one) => alice.createRoom(one)),
  );
  const [far, leaf, farClosed] = await Promise.all(
    [space, {}, { preset: 'private_chat' }].map((one) => remote.createRoom(one)),
  );
  const link = (client, parent, child, server, order, suggested = false) =>
    client.setState(parent, 'm.space.child', { via: [server.name], order, suggested }, child);
  await Promise.all([
    link(alice, root, local, here, 'c', true),
    link(alice, root, closed, here, 'b'),
    link(alice, root, far, there, 'a'),
  ]);
  await Promise.all([
    link(remote, far, leaf, there, 'a'),
    link(remote, far, farClosed, there, 'b'),
    link(remote, far, root, here, 'c'),
  ]);
  const walk = (client, query = '') => client.get(inRoom(root, `hierarchy?${query}`, 'v1'));
  expect(roomIds((await walk(alice)).rooms)).toEqual([root, far, leaf, closed, local]);
  expect(roomIds((await walk(bob, 'max_depth=1')).rooms)).toEqual([root, far, local]);
  expect(roomIds((await walk(bob, 'suggested_only=true')).rooms)).toEqual([root, local]);
  const first = await walk(bob, 'limit=2');
  expect(roomIds((await walk(bob, `from=${first.next_batch}`)).rooms)).toEqual([leaf, local]);
  await expect(walk(bob, `from=${first.next_batch}&max_depth=1`)).rejects.toThrow('M_INVALID_PARAM');

  const summary = (roomId) => `/_matrix/client/v1/room_summary/${enc(roomId)}?via=${there.name}`;
  expect(await bob.get(summary(leaf))).toMatchObject({ room_id: leaf, membership: 'leave', room_version: '12' });
  for (const roomId of [closed, farClosed]) expect(await bob.refusal('GET', summary(roomId))).toBe('404 M_NOT_FOUND');
});

describe('a room of another server', () => {
  async function roomWithHistory(count) {
    const roomId = await alice.createRoom();
    const sent = Array.from({ length: count }, (_, index) => `${index}`);
    const eventIds = [];
    for (const body of sent) {
      eventIds.push(
        await send(here.node, {
          roomId,
          sender: alice.userId,
          type: 'x',
          content: { body },
          timestampMs: 1000 * Number(body),
        }),
      );
    }
    await remote.join(roomId, here.name);
    return { roomId, sent, eventIds };
  }

  it("is paged back from a sync through the other server's history", async () => {
    const { roomId, sent } = await roomWithHistory(120);
    await remote.send(roomId, 'new');
    const { timeline } = (await remote.sync()).rooms.join[roomId];
    const older = await pageThrough(remote, roomId, { dir: 'b', limit: 50, from: timeline.prev_batch });
    expect(bodies([...older.toReversed(), ...timeline.events])).toEqual([...sent, 'new']);
    expect(older.at(-1).type).toBe('m.room.create');
    expect(bodies(await pageThrough(remote, roomId, { dir: 'f', limit: 50 }))).toEqual([...sent, 'new']);
  });

  it('is searched by time beyond what this server has', async () => {
    const { roomId, eventIds } = await roomWithHistory(30);
    const find = async (query) => (await remote.get(inRoom(roomId, `timestamp_to_event?${query}`, 'v1'))).event_id;
    expect([await find('ts=2500&dir=f'), await find('ts=25500&dir=b')]).toEqual([eventIds[3], eventIds[25]]);
  });

  it('invites at creation, and hears the answer', async () => {
    const roomId = await alice.createRoom({ preset: 'private_chat', invite: [remote.userId] });
    await remote.leave(roomId);
    await eventually(async () => expect(await membershipIn(alice, roomId, remote)).toBe('leave'));
    await alice.invite(roomId, remote.userId);
    await remote.join(roomId);
    await eventually(async () => expect(await membershipIn(alice, roomId, remote)).toBe('join'));
  });
});

it('rebuilds the same views from the log', () =>
  Promise.all([here.expectReplayToMatch(), there.expectReplayToMatch()]));
