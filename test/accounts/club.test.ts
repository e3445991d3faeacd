import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { createAccount } from '../../src/ingest/deciders/accounts.js';
import { memberships } from '../../src/projections/views/memberships.js';
import { startRecordingBridge } from '../support/bridge.js';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { keepWarnings } from '../support/logged.js';
import { eventually, freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const roomsOf = async (user) => (await user.get('/joined_rooms')).joined_rooms.sort();
const idOf = async (user, alias) => (await user.get(`/directory/room/${enc(alias)}`)).room_id;
const creatorOf = async (user, roomId) =>
  (await user.get(`/rooms/${enc(roomId)}/state`)).find(({ type }) => type === 'm.room.create').sender;
const joins = (server, userId, roomId) =>
  eventually(async () => (await server.node.views.get(memberships, [userId, roomId]))?.membership === 'join');

async function reconfigure(server, changes) {
  Object.assign(server.config, changes);
  await server.restart();
}

/** As any other way of making an account would, without a word to the routes. When it has joined, so have all before it. */
async function accountJoins(server, name, roomId) {
  const userId = `@${name}:${server.name}`;
  await server.node.submit(createAccount, { userId });
  await joins(server, userId, roomId);
}

describe('auto_join_rooms', () => {
  test('the first person founds a missing room, and everyone joins however the account is made', async () => {
    const bridge = await startRecordingBridge('irc');
    const server = await TestServer.start({ auto_join_rooms: ['#гостиная:localhost'], app_services: [bridge.file] });
    const ghost = await bridge.puppet(server, '_irc_ghost');
    const [first, second] = [await server.register(), await server.register('second')];
    const lobby = await idOf(first, '#гостиная:localhost');
    expect([await roomsOf(first), await roomsOf(second)]).toEqual([[lobby], [lobby]]);
    expect(await creatorOf(first, lobby)).toBe(first.userId);

    const admin = await server.registerAdmin();
    await admin.request('PUT', '/_synapse/admin/v2/users/@made:localhost', { displayname: 'Zoë' });
    await second.leave(lobby);
    await server.restart();
    await accountJoins(server, 'other', lobby);
    const { joined } = await first.get(`/rooms/${enc(lobby)}/joined_members`);
    expect(Object.keys(joined).sort()).toEqual(
      [admin.userId, '@made:localhost', '@other:localhost', first.userId].sort(),
    );
    expect(joined['@made:localhost'].display_name).toBe('Zoë');
    expect(await roomsOf(ghost)).toEqual([]);
  });

  test('a room that is missing, closed or on a dead server is logged and keeps nobody from the others', async () => {
    const { logger, warnings } = keepWarnings();
    const [server, other] = [await startFederatedServer({}, { logger }), await startFederatedServer()];
    const [old, remote] = [await server.register(), await other.register()];
    const [open, closed] = [await old.createRoom(), await old.createRoom({ preset: 'private_chat' })];
    const far = [await remote.createRoom({ room_alias_name: 'far' }), await remote.createRoom({ room_version: '11' })];
    const failing = [`#dead:127.0.0.1:${await freePort()}`, `#missing:${server.name}`, closed];
    await reconfigure(server, { auto_join_rooms: [...failing, `#far:${other.name}`, far[1], open] });
    const user = await server.register();
    expect(await roomsOf(user)).toContain(open);
    await eventually(async () => expect(await roomsOf(user)).toEqual([open, ...far].sort()));
    expect(new Set(warnings.flatMap(({ room }) => room ?? []))).toEqual(new Set(failing));
    expect(await roomsOf(old)).toEqual([open, closed].sort());
  });

  test('accounts from a time without the setting are left alone', async () => {
    const server = await TestServer.start({ auto_join_rooms: ['#lobby:localhost'] });
    const lobby = await idOf(await server.register(), '#lobby:localhost');
    await reconfigure(server, { auto_join_rooms: [] });
    const between = await server.register();
    await reconfigure(server, { auto_join_rooms: [lobby] });
    await server.register();
    await accountJoins(server, 'later', lobby);
    expect(await roomsOf(between)).toEqual([]);
  });

  test('the named host creates the rooms and invites to private ones, and guests and creation can be left out', async () => {
    const server = await TestServer.start();
    const host = await server.register('host');
    const board = await host.createRoom({ preset: 'private_chat' });
    await reconfigure(server, { auto_join_rooms: ['#new:localhost', board], auto_join_mxid_localpart: 'host' });
    const users = await Promise.all([server.register(), server.register(), server.register()]);
    const created = await idOf(host, '#new:localhost');
    for (const user of users) expect(await roomsOf(user)).toEqual([created, board].sort());
    expect(await creatorOf(host, created)).toBe(host.userId);

    const guest = async () => server.anonymous().adopt(await server.anonymous().post('/register?kind=guest'));
    await joins(server, (await guest()).userId, board);
    const auto_join_rooms = ['#newer:localhost', board];
    await reconfigure(server, {
      auto_join_rooms,
      auto_join_rooms_for_guests: false,
      autocreate_auto_join_rooms: false,
    });
    const { userId } = await guest();
    expect(await roomsOf(await server.register())).toEqual([board]);
    expect(await server.node.views.get(memberships, [userId, board])).toBeUndefined();
  });

  test.each([null, 'lobby', '#lobby', '#a b:localhost'])('%j is refused, with an example', (room) => {
    expect(() => parseConfig({ auto_join_rooms: [room] })).toThrow('"#lobby:example.org"');
  });
});

test('search_all_users finds every person, in a room or not', async () => {
  const bridge = await startRecordingBridge('irc');
  const server = await TestServer.start({ app_services: [bridge.file] });
  const [searcher, admin] = [await server.register(), await server.registerAdmin()];
  const [loner, gone, locked] = await Promise.all(['loner', 'gone', 'locked'].map((name) => server.register(name)));
  for (const user of [loner, gone, locked, await bridge.puppet(server, '_irc_ghost')]) {
    await user.put(`/profile/${enc(user.userId)}/displayname`, { displayname: 'Иван Петров' });
  }
  await admin.post(`/_synapse/admin/v1/deactivate/${enc(gone.userId)}`);
  await admin.put(`/_synapse/admin/v2/users/${enc(locked.userId)}`, { locked: true });
  const find = async (search_term) =>
    (await searcher.post('/user_directory/search', { search_term })).results.map(({ user_id }) => user_id);
  expect(await find('петр')).toEqual([]);
  await reconfigure(server, { user_directory: { search_all_users: true } });
  for (const term of ['петр', 'lon', loner.userId]) expect(await find(term)).toEqual([loner.userId]);
});
