import { createHmac } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { startFederatedServer } from '../support/federation.js';
import { eventually } from '../support/scratch.js';

const FOCUS = { type: 'livekit', livekit_service_url: 'https://calls.example.org' };
let server;
let remote;
beforeAll(async () => {
  server = await startFederatedServer({
    rtc_foci: [FOCUS],
    turn: { uris: ['turn:turn.example.org'], shared_secret: 'turn secret' },
    support: { page: 'https://example.org/help' },
  });
  remote = await startFederatedServer();
});

const setField = (user, key, value) => user.put(`/profile/${enc(user.userId)}/${key}`, { [key]: value });
const memberOf = (user, roomId) => user.get(`/rooms/${enc(roomId)}/state/m.room.member/${enc(user.userId)}`);

describe('profiles', () => {
  test('a new name reaches every joined room, keeps what else the member event says, and rejoins none', async () => {
    const [user, host] = [await server.register(), await server.register()];
    const [plain, styled, left] = [await user.createRoom(), await user.createRoom(), await host.createRoom()];
    await user.setState(styled, 'm.room.member', { membership: 'join', avatar_url: 'mxc://a/b' }, user.userId);
    await user.join(left);
    await user.leave(left);
    await setField(user, 'displayname', 'New');
    expect(await memberOf(user, plain)).toEqual({ membership: 'join', displayname: 'New' });
    expect(await memberOf(user, styled)).toEqual({ membership: 'join', displayname: 'New', avatar_url: 'mxc://a/b' });
    expect((await memberOf(user, left)).membership).toBe('leave');

    const { position } = server.node.views;
    await setField(user, 'displayname', 'New');
    expect(server.node.views.position).toBe(position);
    await user.ok('DELETE', `/profile/${enc(user.userId)}/displayname`);
    expect(await memberOf(user, plain)).toEqual({ membership: 'join' });
  });

  test('extended fields hold any JSON, within limits', async () => {
    const [user, other] = [await server.register('fields'), await server.register()];
    const path = `/profile/${enc(user.userId)}`;
    await setField(user, 'org.example.score', { value: 1.5, none: null });
    expect(await server.anonymous().get(path)).toEqual({
      displayname: 'fields',
      'org.example.score': { value: 1.5, none: null },
    });
    expect(await user.refusal('GET', `${path}/constructor`)).toBe('404 M_NOT_FOUND');
    expect(await user.refusal('PUT', `${path}/m.tz`, {})).toBe('400 M_MISSING_PARAM');
    expect(await other.refusal('PUT', `${path}/m.tz`, { 'm.tz': 'UTC' })).toBe('403 M_FORBIDDEN');
    await expect(setField(user, 'displayname', 7)).rejects.toThrow('M_INVALID_PARAM');
    await expect(setField(user, 'Not.Namespaced', 7)).rejects.toThrow('M_INVALID_PARAM');
    await expect(setField(user, 'a'.repeat(256), 7)).rejects.toThrow('M_KEY_TOO_LARGE');
    await expect(setField(user, 'org.example.long', 'é'.repeat(33_000))).rejects.toThrow('M_PROFILE_TOO_LARGE');
  });

  test("a remote user's profile comes from their server", async () => {
    const [asker, far] = [await server.register(), await remote.register('far')];
    await setField(far, 'm.tz', 'Europe/Oslo');
    expect(await asker.get(`/profile/${enc(far.userId)}`)).toEqual({ displayname: 'far', 'm.tz': 'Europe/Oslo' });
    expect(await asker.get(`/profile/${enc(far.userId)}/m.tz`)).toEqual({ 'm.tz': 'Europe/Oslo' });
    expect(await asker.refusal('GET', `/profile/${enc(`@nobody:${remote.name}`)}`)).toBe('404 M_NOT_FOUND');
    expect(await asker.refusal('GET', '/profile/nonsense')).toBe('400 M_INVALID_PARAM');
  });
});

describe('the user directory', () => {
  let seeker;
  let square;
  beforeAll(async () => {
    seeker = await server.register('seeker');
    square = await (await server.register()).createRoom();
  });
  const search = (search_term, limit?) => seeker.post('/user_directory/search', { search_term, limit });
  const found = async (term) => (await search(term)).results.map(({ user_id }) => user_id);
  async function named(name, home = server) {
    const user = await home.register();
    await setField(user, 'displayname', name);
    return user;
  }

  test.each([
    ['Zoë Ångström', ['zoe', 'ANGS', 'ångström zo'], ['zoe berg', 'strom']],
    ['山田太郎', ['山田', '太郎', '田'], ['山本']],
    ['김민수', ['민수'], ['민지']],
  ])('%s is found by the starts of words, without accents', async (name, hits, misses) => {
    const user = await named(name);
    await user.join(square);
    for (const term of [...hits, user.userId]) expect(await found(term), term).toEqual([user.userId]);
    for (const term of [...misses, '', '!?']) expect(await found(term), term).toEqual([]);
  });

  test('a user is visible through a shared, public or world-readable room, and never by a name for one room', async () => {
    const user = await named('Hermit');
    const roomId = await user.createRoom({ preset: 'private_chat' });
    await user.setState(roomId, 'm.room.member', { membership: 'join', displayname: 'Nickname' }, user.userId);
    await user.invite(roomId, seeker.userId);
    expect(await found('hermit')).toEqual([]);
    await seeker.join(roomId);
    expect([await found('hermit'), await found('nickname'), await found('seeker')]).toEqual([[user.userId], [], []]);
    await seeker.leave(roomId);
    expect(await found('hermit')).toEqual([]);
    await user.setState(roomId, 'm.room.history_visibility', { history_visibility: 'world_readable' });
    expect(await found('hermit')).toEqual([user.userId]);
    await setField(user, 'displayname', 'Renamed');
    expect([await found('hermit'), await found('renamed')]).toEqual([[], [user.userId]]);
  });

  test('whole words come first, and a limit is reported', async () => {
    const users = [await named('Samuel'), await named('Sam')];
    for (const user of users) await user.join(square);
    expect(await search('sam', 1)).toEqual({
      limited: true,
      results: [{ user_id: users[1].userId, display_name: 'Sam', avatar_url: null }],
    });
    expect((await search('sam', 2)).limited).toBe(false);
  });

  test('remote users are found by the names in visible rooms, until those are redacted', async () => {
    const [far, neighbour] = [await named('Voyager', remote), await server.register()];
    const [open, closed] = [await far.createRoom(), await far.createRoom({ preset: 'private_chat' })];
    await far.setState(closed, 'm.room.member', { membership: 'join', displayname: 'Confidential' }, far.userId);
    await far.invite(closed, neighbour.userId);
    for (const roomId of [open, closed]) await neighbour.join(roomId, remote.name);
    expect([await found('voyager'), await found('confidential')]).toEqual([[far.userId], []]);

    const renaming = await far.setState(
      open,
      'm.room.member',
      { membership: 'join', displayname: 'Pilgrim' },
      far.userId,
    );
    await eventually(async () => expect([await found('voyager'), await found('pilgrim')]).toEqual([[], [far.userId]]));
    await far.redact(open, renaming);
    await eventually(async () => expect(await found('pilgrim')).toEqual([]));
    const port = remote.name.split(':').at(-1);
    for (const term of [far.userId, port, remote.name]) expect(await found(term), term).toEqual([far.userId]);
    await neighbour.leave(open);
    for (const term of [far.userId, port]) expect(await found(term), term).toEqual([]);
  });
});

describe('what clients and calls need to know', () => {
  test('every version is listed, with the features that clients look for', async () => {
    const { versions, unstable_features } = await server.anonymous().get('/_matrix/client/versions');
    expect(versions).toEqual(expect.arrayContaining(['r0.6.1', 'v1.1', 'v1.5', 'v1.11', 'v1.19']));
    expect(unstable_features).toMatchObject({ 'org.matrix.simplified_msc3575': true, 'org.matrix.msc4140': true });
    const { capabilities } = await (await server.register()).get('/capabilities');
    expect(capabilities['m.room_versions']).toMatchObject({ default: '12', available: { 1: 'stable', 12: 'stable' } });
  });

  test('the well-known documents follow the configuration', async () => {
    const get = (home, name) => home.anonymous().request('GET', `/.well-known/matrix/${name}`);
    expect((await get(server, 'client')).body).toEqual({
      'm.homeserver': { base_url: server.url },
      'org.matrix.msc4143.rtc_foci': [FOCUS],
    });
    expect((await get(server, 'support')).body).toEqual({ support_page: 'https://example.org/help' });
    expect([(await get(remote, 'support')).status, (await get(server, 'policy_server')).status]).toEqual([404, 404]);
  });

  test('TURN credentials are those that a shared secret verifies', async () => {
    const user = await server.register();
    const { username, password, ttl } = await user.get('/voip/turnServer');
    expect([username.replace(/^\d+/, ''), ttl]).toEqual([`:${user.userId}`, 86_400]);
    expect(password).toBe(createHmac('sha1', 'turn secret').update(username).digest('base64'));
    expect(await (await remote.register()).get('/voip/turnServer')).toEqual({});
  });

  test('an OpenID token tells who its owner is, on its own server, and is good for nothing else', async () => {
    const user = await server.register();
    const { access_token: token } = await user.post(`/user/${enc(user.userId)}/openid/request_token`);
    const userinfo = `/_matrix/federation/v1/openid/userinfo?access_token=${token}`;
    expect(await server.anonymous().get(userinfo)).toEqual({ sub: user.userId });
    expect(await remote.anonymous().refusal('GET', userinfo)).toBe('401 M_UNKNOWN_TOKEN');
    expect(await server.anonymous().refusal('GET', `/account/whoami?access_token=${token}`)).toBe(
      '401 M_UNKNOWN_TOKEN',
    );
    expect(await server.anonymous().refusal('POST', '/login', { type: 'm.login.token', token })).toBe(
      '403 M_FORBIDDEN',
    );
    expect(await user.refusal('POST', '/user/@other:example.org/openid/request_token', {})).toBe('403 M_FORBIDDEN');
  });

  test('e-mail, single sign-on and OAuth are plainly absent', async () => {
    const user = await server.register();
    expect(await user.get('/account/3pid')).toEqual({ threepids: [] });
    expect(await user.refusal('POST', '/account/3pid/email/requestToken', {})).toBe(
      '400 M_THREEPID_MEDIUM_NOT_SUPPORTED',
    );
    expect(await user.refusal('GET', '/_matrix/client/v1/auth_metadata')).toBe('404 M_UNRECOGNIZED');
    expect(await user.refusal('GET', '/login/sso/redirect?redirectUrl=x')).toBe('404 M_UNRECOGNIZED');
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
