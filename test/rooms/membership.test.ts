import { beforeAll, describe, expect, it } from 'vitest';
import { ROOM_VERSIONS } from '../../src/matrix/room-versions.js';
import { message } from '../../src/node/room-actions.js';
import { createRoom, join, sendState } from '../../src/services/rooms/actions.js';
import { enc } from '../support/client.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { bodies, inRoom, membershipIn, messages, setting, stateOf } from './support.js';

let server, alice, bob, carol;
beforeAll(async () => {
  server = await TestServer.start();
  [alice, bob, carol] = await Promise.all(['alice', 'bob', 'carol'].map((name) => server.register(name)));
});

const act = (client, roomId, action, user) => client.refusal('POST', inRoom(roomId, action), { user_id: user?.userId });
const OK = '200 undefined';

describe('createRoom', () => {
  it.each([...ROOM_VERSIONS.keys()])('makes a room of version %s in which people talk', async (room_version) => {
    const roomId = await alice.createRoom({ room_version, preset: 'private_chat', invite: [bob.userId] });
    await bob.join(roomId);
    await bob.send(roomId, 'hello');
    expect(bodies((await messages(alice, roomId, { dir: 'b' })).chunk)).toEqual(['hello']);
    expect((await stateOf(bob, roomId, 'm.room.create')).room_version).toBe(room_version);
  });

  it('applies every option, in the order of the specification', async () => {
    const roomId = await alice.createRoom({
      preset: 'trusted_private_chat',
      visibility: 'public',
      room_alias_name: 'options',
      name: 'Name',
      topic: 'Topic',
      invite: [bob.userId],
      is_direct: true,
      creation_content: { additional_creators: [carol.userId], room_version: '1' },
      power_level_content_override: { kick: 7 },
      initial_state: [setting('history_visibility', 'joined'), setting('topic', 'replaced')],
    });
    const { chunk } = await messages(alice, roomId, { dir: 'f', limit: 20 });
    expect(chunk.map(({ type }) => type.slice('m.room.'.length)).join(' ')).toBe(
      'create member power_levels canonical_alias join_rules guest_access history_visibility name topic member',
    );
    expect(chunk[0].content).toEqual({ room_version: '12', additional_creators: [carol.userId, bob.userId] });
    expect(chunk[2].content).toMatchObject({ kick: 7, users: {}, events: { 'm.room.tombstone': 150 } });
    expect(chunk.at(-1).content).toEqual({ membership: 'invite', is_direct: true, displayname: 'bob' });
    expect(await bob.get(`/directory/list/room/${enc(roomId)}`)).toEqual({ visibility: 'public' });
    expect(await alice.refusal('POST', '/createRoom', { room_alias_name: 'options' })).toBe('400 M_ROOM_IN_USE');
  });

  it.each([
    [{ room_version: 'none' }, '400 M_UNSUPPORTED_ROOM_VERSION'],
    [{ room_version: 1 }, '400 M_BAD_JSON'],
    [{ invite: ['nobody'] }, '400 M_INVALID_PARAM'],
    [{ room_alias_name: 'a b' }, '400 M_INVALID_PARAM'],
    [{ creation_content: { additional_creators: 'x' } }, '400 M_BAD_JSON'],
    [{ power_level_content_override: { users: { '@alice:localhost': 100 } } }, '400 M_BAD_JSON'],
    [
      { room_version: '11', room_alias_name: 'lost', power_level_content_override: { users: {} } },
      '400 M_INVALID_ROOM_STATE',
    ],
    [{ name: 'x'.repeat(70_000) }, '413 M_TOO_LARGE'],
  ])('refuses bad options (%#) and appends nothing', async (options, refusal) => {
    const before = await alice.get('/joined_rooms');
    expect(await alice.refusal('POST', '/createRoom', options)).toBe(refusal);
    expect(await alice.get('/joined_rooms')).toEqual(before);
    expect(await alice.refusal('GET', `/directory/room/${enc('#lost:localhost')}`)).toBe('404 M_NOT_FOUND');
  });

  it('fits the most invites and state that it takes into one commit', async () => {
    const invite = Array.from({ length: 200 }, (_, index) => `@many${index}:localhost`);
    const initial_state = invite.map((_, index) => ({
      type: 'x',
      state_key: `${index}`,
      content: { text: 'x'.repeat(1200) },
    }));
    const roomId = await alice.createRoom({ invite, initial_state });
    expect(await alice.get(inRoom(roomId, 'state'))).toHaveLength(405);
  });
});

describe('membership', () => {
  it('keeps kicking and unbanning apart', async () => {
    const roomId = await alice.createRoom();
    expect(await act(alice, roomId, 'kick', bob)).toBe('403 M_FORBIDDEN');
    await bob.join(roomId);
    expect(await act(alice, roomId, 'unban', bob)).toBe('403 M_BAD_STATE');
    expect(await act(bob, roomId, 'ban', alice)).toBe('403 M_FORBIDDEN');
    expect(await act(alice, roomId, 'ban', bob)).toBe(OK);
    for (const action of ['kick', 'invite']) expect(await act(alice, roomId, action, bob)).toBe('403 M_BAD_STATE');
    expect(await act(bob, roomId, 'join')).toBe('403 M_FORBIDDEN');
    expect(await act(alice, roomId, 'unban', bob)).toBe(OK);
    await bob.join(roomId);
    expect(await act(alice, roomId, 'kick', bob)).toBe(OK);
    expect(await membershipIn(alice, roomId, bob)).toBe('leave');
  });

  it('lets a knock be answered with an invite', async () => {
    const roomId = await alice.createRoom({
      initial_state: [{ type: 'm.room.join_rules', content: { join_rule: 'knock' } }],
    });
    expect(await act(bob, roomId, 'join')).toBe('403 M_FORBIDDEN');
    await bob.post(`/knock/${enc(roomId)}`, { reason: 'please' });
    expect(await stateOf(alice, roomId, 'm.room.member', bob.userId)).toMatchObject({
      membership: 'knock',
      reason: 'please',
    });
    await alice.invite(roomId, bob.userId);
    expect(await act(bob, roomId, 'join')).toBe(OK);
  });

  it('authorises a restricted join itself, whatever the client claims', async () => {
    const spaceId = await alice.createRoom();
    const content = { join_rule: 'restricted', allow: [{ type: 'm.room_membership', room_id: spaceId }] };
    const roomId = await alice.createRoom({ initial_state: [{ type: 'm.room.join_rules', content }] });
    const claim = { membership: 'join', join_authorised_via_users_server: alice.userId };
    expect(await bob.refusal('PUT', inRoom(roomId, `state/m.room.member/${bob.userId}`), claim)).toBe(
      '403 M_FORBIDDEN',
    );
    expect(await bob.refusal('POST', inRoom(roomId, 'join'), claim)).toBe('403 M_FORBIDDEN');
    await bob.join(spaceId);
    await bob.join(roomId);
    expect(await stateOf(bob, roomId, 'm.room.member', bob.userId)).toMatchObject(claim);
  });

  it('refuses the invites that a user blocks, all of them or by sender', async () => {
    const [user, roomId] = await Promise.all([server.register(), alice.createRoom()]);
    const configure = (type, content) =>
      user.put(`/user/${user.userId}/account_data/${type}.invite_permission_config`, content);
    await configure('m', { default_action: 'block' });
    expect(await act(alice, roomId, 'invite', user)).toBe('403 M_INVITE_BLOCKED');
    await configure('m', {});
    await configure('org.matrix.msc4155', { allowed_users: ['@ali*'], blocked_servers: ['local?ost'] });
    expect(await bob.refusal('POST', '/createRoom', { invite: [user.userId] })).toBe('403 M_INVITE_BLOCKED');
    expect(await act(alice, roomId, 'invite', user)).toBe(OK);
  });

  it('declines an invite to a room that everyone has left', async () => {
    const roomId = await alice.createRoom({ invite: [bob.userId] });
    await alice.leave(roomId);
    await bob.leave(roomId);
    expect((await bob.sync()).rooms?.invite?.[roomId]).toBeUndefined();
  });

  it('closes a forgotten room to the user until they return', async () => {
    const roomId = await alice.createRoom();
    await bob.join(roomId);
    const eventId = await bob.send(roomId, 'mine');
    expect(await act(bob, roomId, 'forget')).toBe('400 M_UNKNOWN');
    await bob.leave(roomId);
    expect(await act(bob, roomId, 'forget')).toBe(OK);
    expect(await bob.refusal('GET', inRoom(roomId, 'messages?dir=b'))).toBe('403 M_FORBIDDEN');
    expect(await bob.refusal('GET', inRoom(roomId, `event/${enc(eventId)}`))).toBe('404 M_NOT_FOUND');
    await bob.join(roomId);
    expect(bodies((await messages(bob, roomId, { dir: 'b' })).chunk)).toEqual(['mine']);
  });

  it('lets guests in only where the room says so, and removes them when it closes', async () => {
    const guest = server.anonymous().adopt(await server.anonymous().post('/register?kind=guest'));
    const roomId = await alice.createRoom();
    expect(await act(guest, roomId, 'join')).toBe('403 M_GUEST_ACCESS_FORBIDDEN');
    await alice.setState(roomId, 'm.room.guest_access', { guest_access: 'can_join' });
    await Promise.all([guest.join(roomId), bob.join(roomId)]);
    await guest.send(roomId, 'hello');
    await expect(guest.setState(roomId, 'm.room.member', { membership: 'invite' }, carol.userId)).rejects.toThrow(
      'M_GUEST_ACCESS_FORBIDDEN',
    );
    await alice.setState(roomId, 'm.room.guest_access', { guest_access: 'forbidden' });
    await eventually(async () => expect(await membershipIn(alice, roomId, guest)).toBe('leave'));
    expect(await membershipIn(alice, roomId, bob)).toBe('join');
  });

  it('lists the rooms that two users share', async () => {
    const [shared] = await Promise.all([carol.createRoom(), carol.createRoom()]);
    await bob.join(shared);
    expect(await carol.get(`/_matrix/client/v1/mutual_rooms?user_id=${bob.userId}`)).toEqual({
      joined: [shared],
      count: 1,
    });
  });

  it('lets a suspended user only leave and redact their own events', async () => {
    const [admin, dave] = await Promise.all([server.registerAdmin(), server.register()]);
    const roomId = await dave.createRoom();
    await bob.join(roomId);
    const [own, other] = [await dave.send(roomId, 'own'), await bob.send(roomId, 'other')];
    await admin.put(`/_synapse/admin/v1/suspend/${dave.userId}`, { suspend: true });
    expect(await dave.refusal('PUT', inRoom(roomId, 'send/m.room.message/1'), {})).toBe('403 M_USER_SUSPENDED');
    expect(await dave.refusal('PUT', inRoom(roomId, `redact/${enc(other)}/1`))).toBe('403 M_USER_SUSPENDED');
    expect(await dave.refusal('PUT', inRoom(roomId, `redact/${enc(own)}/1`))).toBe(OK);
    expect(await act(dave, roomId, 'leave')).toBe(OK);
  });
});

describe('upgrades', () => {
  it.each([
    ['1', '12'],
    ['9', '11'],
    ['12', '10'],
    ['12', '12'],
  ])('from version %s to %s carry state, bans, names and tags over', async (room_version, new_version) => {
    const name = `upgrade-${room_version}-${new_version}`;
    const oldId = await alice.createRoom({ room_version, name, room_alias_name: name, visibility: 'public' });
    await bob.join(oldId);
    await bob.put(`/user/${bob.userId}/rooms/${enc(oldId)}/tags/m.favourite`);
    await act(alice, oldId, 'ban', carol);
    expect(await bob.refusal('POST', inRoom(oldId, 'upgrade'), { new_version })).toBe('403 M_FORBIDDEN');
    const { replacement_room: newId } = await alice.post(inRoom(oldId, 'upgrade'), { new_version });

    const tombstone = await alice.get(inRoom(oldId, 'state/m.room.tombstone?format=event'));
    expect(tombstone.content.replacement_room).toBe(newId);
    const predecessor = { room_id: oldId, event_id: new_version === '12' ? undefined : tombstone.event_id };
    expect((await stateOf(alice, newId, 'm.room.create')).predecessor).toEqual(predecessor);
    expect(await stateOf(alice, newId, 'm.room.name')).toEqual({ name });
    expect(await membershipIn(alice, newId, carol)).toBe('ban');
    expect(await bob.refusal('PUT', inRoom(oldId, 'send/m.room.message/1'), {})).toBe('403 M_FORBIDDEN');
    expect(await bob.join(`#${name}:localhost`)).toEqual({ room_id: newId });
    expect(await bob.get(`/user/${bob.userId}/rooms/${enc(newId)}/tags`)).toEqual({ tags: { 'm.favourite': {} } });
    expect(await bob.get(`/directory/list/room/${enc(oldId)}`)).toEqual({ visibility: 'private' });
    await alice.setState(newId, 'm.room.encryption', { algorithm: 'm.megolm.v1.aes-sha2' });
  });

  it('leave a moderator who upgrades with the power that they had', async () => {
    const users = { [alice.userId]: 100, [bob.userId]: 50 };
    const override = { users, events: { 'm.room.tombstone': 50, 'm.room.name': 100, 'm.room.power_levels': 100 } };
    const oldId = await alice.createRoom({
      room_version: '10',
      name: 'Guarded',
      power_level_content_override: override,
    });
    await bob.join(oldId);
    const { replacement_room: newId } = await bob.post(inRoom(oldId, 'upgrade'), { new_version: '11' });
    expect(await stateOf(bob, newId, 'm.room.power_levels')).toMatchObject(override);
    expect(await stateOf(bob, newId, 'm.room.name')).toEqual({ name: 'Guarded' });
  });
});

it('serves a library user with no HTTP', async () => {
  const roomId = await createRoom(server.node, alice, { preset: 'public_chat', room_alias_name: 'library' });
  await join(server.node, { room: '#library:localhost', userId: bob.userId });
  await sendState(server.node, { roomId, sender: alice.userId, type: 'm.room.topic', content: { topic: 'Books' } });
  await message(server.node, { roomId, sender: bob.userId, body: 'hush' });
  const { chunk } = await messages(bob, roomId, { dir: 'b', limit: 2 });
  expect(chunk.map(({ content }) => content)).toEqual([{ msgtype: 'm.text', body: 'hush' }, { topic: 'Books' }]);
});

it('rebuilds the same views from the log', () => server.expectReplayToMatch());
