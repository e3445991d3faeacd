import { createHmac } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { firstAdministratorToken } from '../../src/services/accounts/registration-tokens.js';
import { Client, enc, PASSWORD } from '../support/client.js';
import { serve, writeConfig } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const TOKENS = '/_synapse/admin/v1/registration_tokens';
const SECRET = 'a shared secret';
const withToken = (username, token) => ({ username, auth: { type: 'm.login.registration_token', token } });

describe('open registration', () => {
  let server;
  let anyone;
  beforeAll(async () => {
    server = await TestServer.start();
    anyone = server.anonymous();
  });

  test('the first request gets a challenge that is not an error', async () => {
    const { status, body } = await anyone.request('POST', '/register', { auth: null });
    expect([status, body]).toEqual([
      401,
      { flows: [{ stages: ['m.login.dummy'] }], params: {}, session: expect.any(String) },
    ]);
  });

  test('capitals are lowered, and the display name starts as the localpart', async () => {
    const user = await server.register('Mixed-CASE', { device_id: 'PHONE' });
    expect(await user.get('/account/whoami')).toEqual({
      user_id: '@mixed-case:localhost',
      device_id: 'PHONE',
      is_guest: false,
    });
    expect(await anyone.get(`/profile/${user.userId}`)).toEqual({ displayname: 'mixed-case' });
  });

  test.each(['', 'a b', 'a:b', 'é', '\u212a', 'a\n', 'x'.repeat(250)])(
    'the username %j is refused before any stage',
    async (username) => {
      expect(await anyone.refusal('POST', '/register', { username })).toBe('400 M_INVALID_USERNAME');
      expect(await anyone.refusal('GET', `/register/available?username=${enc(username)}`)).toBe(
        '400 M_INVALID_USERNAME',
      );
    },
  );

  test('of many who want one name at once, one gets it', async () => {
    const body = { username: 'wanted', auth: { type: 'm.login.dummy' } };
    const answers = await Promise.all(Array.from({ length: 5 }, () => anyone.refusal('POST', '/register', body)));
    expect(answers.sort()).toEqual(['200 undefined', ...Array(4).fill('400 M_USER_IN_USE')]);
    expect(await anyone.refusal('GET', '/register/available?username=wanted')).toBe('400 M_USER_IN_USE');
  });

  test('inhibit_login makes no device', async () => {
    const answer = await anyone.post('/register', { inhibit_login: true, auth: { type: 'm.login.dummy' } });
    expect(Object.keys(answer)).toEqual(['user_id', 'home_server']);
  });

  test('a guest is limited until the account is upgraded', async () => {
    const guest = server.anonymous().adopt(await anyone.post('/register?kind=guest'));
    expect((await guest.get('/account/whoami')).is_guest).toBe(true);
    expect(await guest.refusal('POST', '/user_directory/search', { search_term: 'a' })).toBe(
      '403 M_GUEST_ACCESS_FORBIDDEN',
    );
    const upgrade = { guest_access_token: guest.token, password: PASSWORD, auth: { type: 'm.login.dummy' } };
    expect(await anyone.refusal('POST', '/register', { ...upgrade, username: 'wanted' })).toBe('403 M_FORBIDDEN');
    expect((await anyone.post('/register', upgrade)).user_id).toBe(guest.userId);
    expect((await (await guest.login()).get('/account/whoami')).is_guest).toBe(false);
    expect(await anyone.refusal('POST', '/register', upgrade)).toBe('403 M_FORBIDDEN');
  });

  test('shared-secret registration is off without a secret', async () => {
    expect(await anyone.refusal('GET', '/_synapse/admin/v1/register')).toBe('400 M_UNKNOWN');
  });
});

describe('registration by token', () => {
  let server;
  let anyone;
  let admin;
  beforeAll(async () => {
    server = await TestServer.start({ registration: 'token', registration_shared_secret: SECRET });
    anyone = server.anonymous();
  });
  const isValid = async (token) =>
    (await anyone.get(`/_matrix/client/v1/register/m.login.registration_token/validity?token=${token}`)).valid;

  test("the first administrator's token works once, even for two at the same time", async () => {
    const { token } = await firstAdministratorToken(server.node);
    expect(await isValid(token)).toBe(true);
    const answers = await Promise.all(
      ['one', 'two'].map((name) => anyone.request('POST', '/register', withToken(name, token))),
    );
    const admitted = answers.filter(({ status }) => status === 200);
    expect(admitted).toHaveLength(1);
    admin = server.anonymous().adopt(admitted[0].body);
    expect(await admin.get(TOKENS)).toEqual({ registration_tokens: [] });
    expect(await isValid(token)).toBe(false);
  });

  test('neither the dummy stage nor a wrong token nor a guest gets in', async () => {
    expect(await anyone.refusal('POST', '/register', { auth: { type: 'm.login.dummy' } })).toBe('401 M_FORBIDDEN');
    expect(await anyone.refusal('POST', '/register', withToken('x', 'wrong'))).toBe('401 M_UNAUTHORIZED');
    expect(await anyone.refusal('POST', '/register?kind=guest', {})).toBe('403 M_FORBIDDEN');
  });

  test('a token admits no more than it allows, and makes no administrators', async () => {
    const { token } = await admin.post(`${TOKENS}/new`, { uses_allowed: 2 });
    const answers = await Promise.all(
      [1, 2, 3, 4].map((n) => anyone.request('POST', '/register', withToken(`t${n}`, token))),
    );
    const admitted = answers.filter(({ status }) => status === 200);
    expect(admitted).toHaveLength(2);
    expect(await server.anonymous().adopt(admitted[0].body).refusal('GET', TOKENS)).toBe('403 M_FORBIDDEN');
    const spent = { token, uses_allowed: 2, completed: 2, pending: 0, expiry_time: null };
    expect(await admin.get(`${TOKENS}?valid=false`)).toEqual({ registration_tokens: [spent] });
    expect(await admin.get(`${TOKENS}?valid=true`)).toEqual({ registration_tokens: [] });
    expect(await admin.put(`${TOKENS}/${token}`, { uses_allowed: null })).toEqual({ ...spent, uses_allowed: null });
    expect(await isValid(token)).toBe(true);
    await admin.ok('DELETE', `${TOKENS}/${token}`);
    expect(await isValid(token)).toBe(false);
  });

  test('a token expires', async () => {
    const { token } = await admin.post(`${TOKENS}/new`);
    await eventually(() => admin.put(`${TOKENS}/${token}`, { expiry_time: Date.now() + 300 }));
    await eventually(async () => !(await isValid(token)));
    expect(await anyone.refusal('POST', '/register', withToken('late', token))).toBe('401 M_UNAUTHORIZED');
  });

  test.each([{ token: 'a b' }, { token: '' }, { length: 65 }, { uses_allowed: -1 }, { expiry_time: 1 }])(
    'a new token with %j is refused',
    async (body) => {
      expect(await admin.refusal('POST', `${TOKENS}/new`, body)).toBe('400 M_INVALID_PARAM');
    },
  );

  test('a shared-secret nonce works once, in one spelling, and its HMAC covers the admin flag', async () => {
    const path = '/_synapse/admin/v1/register';
    const signed = (nonce, username) => {
      const mac = createHmac('sha1', SECRET).update(`${nonce}\0${username}\0${PASSWORD}\0notadmin`).digest('hex');
      return { nonce, username, password: PASSWORD, mac };
    };
    const { nonce } = await anyone.get(path);
    expect(await anyone.refusal('POST', path, { ...signed(nonce, 'Shared'), admin: true })).toBe('403 M_FORBIDDEN');
    expect((await anyone.post(path, signed(nonce, 'Shared'))).user_id).toBe('@shared:localhost');
    expect(await anyone.refusal('POST', path, signed(nonce, 'again'))).toBe('403 M_FORBIDDEN');
    expect(await anyone.refusal('POST', path, signed(`${nonce}=`, 'again'))).toBe('400 M_UNKNOWN');
  });

  test('the log holds no usable secret', async () => {
    await admin.post(`${TOKENS}/new`, { token: 'chosen-by-hand' });
    let text = '';
    for await (const records of server.node.views.follow(1, AbortSignal.timeout(60_000))) {
      text += JSON.stringify(records);
      if (records.at(-1).position === server.node.views.position) break;
    }
    expect(text).toContain('$argon2id$');
    for (const secret of ['chosen-by-hand', PASSWORD, admin.token]) expect(text).not.toContain(secret);
    await server.expectReplayToMatch();
  });
});

test('a password policy is published, and holds for every way to set a password', async () => {
  const password_policy = {
    minimum_length: 6,
    require_digit: true,
    require_symbol: true,
    require_lowercase: true,
    require_uppercase: true,
  };
  const server = await TestServer.start({ password_policy });
  const [anyone, admin] = [server.anonymous(), await server.registerAdmin()];
  expect(await anyone.get('/password_policy')).toMatchObject({ 'm.minimum_length': 6, 'm.require_symbol': true });
  const user = await server.register('strong', { password: 'Пароль-1' });
  for (const [password, lack] of Object.entries({
    'Aa1😀😀': 'TOO_SHORT',
    'Abcde!': 'NO_DIGIT',
    Abcdé1: 'NO_SYMBOL',
    'abcd1!': 'NO_UPPERCASE',
    'ABCD1!': 'NO_LOWERCASE',
  })) {
    expect([
      await anyone.refusal('POST', '/register', { password }),
      await user.refusal('POST', '/account/password', { new_password: password }),
      await admin.refusal('POST', `/_synapse/admin/v1/reset_password/${user.userId}`, { new_password: password }),
      await admin.refusal('PUT', '/_synapse/admin/v2/users/@new:localhost', { password }),
    ]).toEqual(Array(4).fill(`400 M_PASSWORD_${lack}`));
  }
});

test('a closed server prints a request that registers its first administrator, and nobody else', async () => {
  const { file, url } = await writeConfig({ registration: 'closed' });
  const run = await serve(file);
  const [, target, body] = await eventually(() => /curl (\S+) -d '(.*)'/.exec(run.stdout) ?? false);
  const anyone = new Client(url);
  expect(await anyone.refusal('POST', '/register', {})).toBe('403 M_FORBIDDEN');
  const admin = new Client(url).adopt(await (await fetch(target, { method: 'POST', body })).json());
  expect((await admin.get('/_synapse/admin/v2/users')).users).toMatchObject([{ name: '@name:localhost', admin: true }]);
  expect(await anyone.refusal('POST', '/register', body.replace('NAME', 'other'))).toBe('403 M_FORBIDDEN');
  expect(run.stderr).not.toContain(JSON.parse(body).auth.token);
});
