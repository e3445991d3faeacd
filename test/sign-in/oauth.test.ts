import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { setAccountFlags } from '../../src/ingest/deciders/accounts.js';
import { folderWithKey, newKey, sharedFolderUrl } from '../cluster/nodes.js';
import { crossSigningSet, passwordAuth } from '../encryption/keys.js';
import { PASSWORD } from '../support/client.js';
import { later } from '../support/clock.js';
import { CALLBACK, OAuthApp, scopeOf } from '../support/oauth-app.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { WebClient } from '../support/web-client.js';

let server, app, alice;
beforeAll(async () => {
  server = await TestServer.start({ oauth: true });
  [app, alice] = [await OAuthApp.register(server.url), await server.register('alice')];
});
afterEach(() => vi.restoreAllMocks());

const INVALID_GRANT = { status: 400, error: 'invalid_grant' };
const tip = async () => (await server.node.log.tip()).position;

async function signedInBrowser(url, at = server, user = alice) {
  const browser = new WebClient([at.url]);
  await browser.open(url);
  await browser.press('Sign in', { username: user.userId, password: PASSWORD });
  return browser;
}

describe('the authorisation code grant', () => {
  test('gives a device its tokens, and an ID token that the key set verifies', async () => {
    const scope = 'openid urn:matrix:org.matrix.msc2967.client:api:* urn:matrix:org.matrix.msc2967.client:device:PHONE';
    const { location, code, exchange } = await app.authorize(alice, { scope: `${scope} unknown`, nonce: 'once' });
    expect(Object.fromEntries(location.searchParams)).toEqual({
      code,
      state: 'state & more',
      iss: app.endpoints.issuer,
    });
    const tokens = await exchange(code);
    expect(tokens).toMatchObject({ status: 200, token_type: 'Bearer', expires_in: 3600, scope });
    expect(await app.client(tokens).get('/account/whoami')).toMatchObject({
      user_id: alice.userId,
      device_id: 'PHONE',
    });
    expect((await alice.get('/devices/PHONE')).display_name).toBe('Carrier pigeon');
    const keys = createLocalJWKSet(await (await fetch(app.endpoints.jwks_uri)).json());
    const { payload } = await jwtVerify(tokens.id_token, keys, { issuer: app.endpoints.issuer, audience: app.id });
    expect(payload).toMatchObject({ sub: alice.userId, nonce: 'once' });
    expect(await app.client(tokens).get(new URL(app.endpoints.userinfo_endpoint).pathname)).toEqual({
      sub: alice.userId,
    });
  });

  test('answers in the fragment if asked, at any port of loopback, and says when the user refuses', async () => {
    const native = await OAuthApp.register(server.url, {
      application_type: 'native',
      redirect_uris: ['http://[::1]/cb?a=1'],
    });
    const { url } = native.request({ redirect_uri: 'http://[::1]:7/cb?a=1', response_mode: 'fragment' });
    const { location } = await (await signedInBrowser(url)).press('Cancel');
    expect(location.href).toMatch(/^http:\/\/\[::1\]:7\/cb\?a=1#error=access_denied&.*state=state\+%26\+more/);
  });

  test('a code serves only its client, redirect URI and verifier, and expires', async () => {
    const { code, exchange } = await app.authorize(alice);
    const other = await OAuthApp.register(server.url, { client_name: 'Other' });
    for (const wrong of [
      { client_id: other.id },
      { redirect_uri: `${CALLBACK}/` },
      { code_verifier: 'x'.repeat(43) },
      { code: `${code}A` },
    ]) {
      expect(await exchange(code, wrong)).toMatchObject(INVALID_GRANT);
    }
    expect(await exchange(code, { code_verifier: undefined })).toMatchObject({ status: 400, error: 'invalid_request' });
    expect(await exchange(code, { client_id: `${app.id}A` })).toMatchObject({ status: 401, error: 'invalid_client' });
    expect(await exchange(code, { grant_type: 'password' })).toMatchObject({ error: 'unsupported_grant_type' });
    later(6);
    expect(await exchange(code)).toMatchObject(INVALID_GRANT);
    vi.restoreAllMocks();
    expect((await exchange(code)).status).toBe(200);
  });

  test('a reused code ends its session, but not for someone who lacks the verifier', async () => {
    const { code, exchange } = await app.authorize(alice);
    const tokens = await app.refresh(await exchange(code));
    await exchange(code, { code_verifier: 'x'.repeat(43) });
    expect(await app.works(tokens)).toBe(true);
    expect(await exchange(code)).toMatchObject(INVALID_GRANT);
    expect(await app.works(tokens)).toBe(false);
    expect(await app.refresh(tokens)).toMatchObject(INVALID_GRANT);
    expect(await exchange(code)).toMatchObject(INVALID_GRANT);
  });

  test.each([
    [{ code_challenge: undefined }, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ response_mode: 'form_post' }, 'invalid_request'],
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ scope: 'urn:matrix:client:api:*' }, 'invalid_scope'],
    [{ scope: 'urn:matrix:client:device:A' }, 'invalid_scope'],
    [{ scope: `${scopeOf('A')} urn:matrix:client:device:B` }, 'invalid_scope'],
    [{ scope: scopeOf('é') }, 'invalid_scope'],
    [{ prompt: 'none' }, 'interaction_required'],
  ])('%j is an error, which leads to a website only if the person chooses', async (changes, error) => {
    const page = await new WebClient([server.url]).open(app.request(changes).url);
    expect([page.status, page.location]).toEqual([400, undefined]);
    expect(new URL(page.links[0].href).searchParams.get('error')).toBe(error);
    const native = await OAuthApp.register(server.url, {
      application_type: 'native',
      redirect_uris: ['org.example:/'],
    });
    const { location } = await new WebClient([server.url]).open(
      native.request({ ...changes, redirect_uri: 'org.example:/' }).url,
    );
    expect(location.searchParams.get('error')).toBe(error);
  });

  test.each([{ redirect_uri: `${CALLBACK}/more` }, { redirect_uri: undefined }, { client_id: 'x' }])(
    '%j leads nowhere',
    async (changes) => {
      const page = await new WebClient([server.url]).open(app.request(changes).url);
      expect([page.status, page.location, page.links]).toEqual([400, undefined, []]);
    },
  );

  test('each sign-in is confirmed, and a client can ask for a fresh one, another user or a new account', async () => {
    const { browser } = await app.authorize(alice);
    const titleFor = async (changes) => (await browser.open(app.request(changes).url)).title;
    expect(await titleFor({ max_age: '600', login_hint: `mxid:${alice.userId}` })).toBe('Allow access?');
    for (const changes of [{ prompt: 'login' }, { login_hint: 'mxid:@bob:localhost' }, { max_age: '0' }]) {
      expect(await titleFor(changes)).toBe('Sign in');
    }
    expect((await browser.press('Sign in', { username: 'alice', password: PASSWORD })).title).toBe('Allow access?');
    expect(await titleFor({ prompt: 'create' })).toBe('Create an account');
    expect((await browser.press('Create account', { username: 'New', password: PASSWORD })).text).toContain(
      '@new:localhost',
    );
  });
});

describe('refreshing', () => {
  test('survives lost answers, and an old token ends the session once its successor is in use', async () => {
    const first = await app.signIn(alice);
    const lost = await app.refresh(first);
    const second = await app.refresh(first);
    expect([await app.works(lost), await app.works(second)]).toEqual([false, true]);
    let latest = second;
    for (let round = 0; round < 4; round++) latest = await app.refresh(latest);
    expect(await app.works(latest)).toBe(true);
    expect(await app.refresh(first)).toMatchObject(INVALID_GRANT);
    expect(await app.works(latest)).toBe(false);
    expect(await app.refresh(latest)).toMatchObject(INVALID_GRANT);
  });

  test('is for the same client and scope, at the token endpoint, also while the account is locked', async () => {
    const user = await server.register();
    const tokens = await app.signIn(user, { scope: scopeOf('A') });
    expect(await app.refresh(tokens, { client_id: 'other' })).toMatchObject(INVALID_GRANT);
    expect(await app.refresh(tokens, { scope: scopeOf('B') })).toMatchObject({ error: 'invalid_scope' });
    expect(await user.refusal('POST', '/refresh', tokens)).toBe('401 M_UNKNOWN_TOKEN');
    later(61);
    expect((await app.client(tokens).request('GET', '/account/whoami')).body.soft_logout).toBe(true);
    await server.node.submit(setAccountFlags, { userId: user.userId, locked: true });
    const next = await app.refresh(tokens, { scope: scopeOf('A') });
    expect(await app.client(next).refusal('GET', '/account/whoami')).toBe('401 M_USER_LOCKED');
  });

  test("an old session's token cannot end a later login on the same device", async () => {
    const old = await app.signIn(alice, { scope: scopeOf('SAME') });
    const byPassword = await alice.login({ device_id: 'SAME' });
    expect(await app.refresh(old)).toMatchObject(INVALID_GRANT);
    await app.post('revocation', { token: old.refresh_token });
    expect((await byPassword.get('/account/whoami')).device_id).toBe('SAME');
  });
});

test.each(['access_token', 'refresh_token'])('revoking the %s ends the session, whoever asks', async (kind) => {
  const tokens = await app.signIn(alice, { scope: scopeOf('GONE') });
  for (const token of [tokens[kind], tokens[kind], 'unknown']) {
    expect(await app.post('revocation', { token, client_id: undefined })).toEqual({ status: 200 });
  }
  expect(await app.works(tokens)).toBe(false);
  expect(await app.refresh(tokens)).toMatchObject(INVALID_GRANT);
  expect(await alice.refusal('GET', '/devices/GONE')).toBe('404 M_NOT_FOUND');
  expect(await app.post('revocation', {})).toMatchObject({ status: 400, error: 'invalid_request' });
});

describe('the device grant', () => {
  const begin = (by = app) => by.post('device_authorization', { scope: scopeOf('TELLY') });

  test('waits, writing nothing, until the typed code is allowed, and serves once', async () => {
    const before = await tip();
    const asked = await begin();
    expect((await app.poll(asked)).error).toBe('authorization_pending');
    expect(await tip()).toBe(before);
    const browser = await signedInBrowser(asked.verification_uri);
    expect((await browser.press('Continue', { user_code: 'BBBB-BBBB' })).text).toContain('not known');
    const page = await browser.press('Continue', { user_code: asked.user_code.toLowerCase().replace('-', ' ') });
    expect(page.text).toContain('Carrier pigeon');
    expect((await app.poll(asked)).error).toBe('authorization_pending');
    await browser.press('Allow');
    const seenByUser = new URL(asked.verification_uri_complete).searchParams.get('request');
    expect(await app.poll({ device_code: seenByUser })).toMatchObject(INVALID_GRANT);
    const other = await OAuthApp.register(server.url, { client_name: 'Other' });
    expect(await other.poll(asked)).toMatchObject(INVALID_GRANT);
    expect((await app.client(await app.poll(asked)).get('/account/whoami')).device_id).toBe('TELLY');
    expect(await app.poll(asked)).toMatchObject(INVALID_GRANT);
    expect((await browser.open(asked.verification_uri_complete)).title).toBe('This code has been used');
  });

  test('can be refused, expires, and is only for clients that registered it', async () => {
    const [refused, late] = [await begin(), await begin()];
    await (await signedInBrowser(refused.verification_uri_complete)).press('Cancel');
    expect((await app.poll(refused)).error).toBe('access_denied');
    later(16);
    expect((await app.poll(late)).error).toBe('expired_token');
    expect((await signedInBrowser(late.verification_uri_complete)).page.text).toContain('has expired');
    const web = await OAuthApp.register(server.url, { grant_types: ['authorization_code'] });
    expect((await begin(web)).error).toBe('unauthorized_client');
  });

  test('warns when it replaces a session, and is void once the password changes', async () => {
    const [user, asked] = [await server.register(undefined, { device_id: 'TELLY' }), await begin()];
    const browser = await signedInBrowser(asked.verification_uri_complete, server, user);
    expect(browser.page.text).toContain('takes the place of your session TELLY');
    await browser.press('Allow');
    await user.post('/account/password', { new_password: 'another', auth: passwordAuth(user) });
    expect(await app.poll(asked)).toMatchObject(INVALID_GRANT);
  });

  test('is finished on another node, and on one that started later', async () => {
    const [log, key] = [sharedFolderUrl(), newKey()];
    const start = (roles) => TestServer.start({ oauth: true, log, data_dir: folderWithKey(key) }, { roles });
    const [writer, first] = [await start(['writer', 'api']), await start(['api'])];
    const [user, device] = [await writer.register(), await OAuthApp.register(first.url)];
    const asked = await begin(device);
    const second = await start(['api']);
    const browser = await signedInBrowser(`${second.url}/_matrix/engram/link`, second, user);
    // The new node hears of the code at the first poll after it has joined the others.
    await eventually(async () => {
      await device.poll(asked);
      return (await browser.press('Continue', { user_code: asked.user_code })).status === 200;
    });
    await browser.press('Allow');
    expect(await device.works(await device.poll(asked))).toBe(true);
  });
});

test('an OAuth client replaces cross-signing keys once for each time that the user allows it', async () => {
  const user = await server.register();
  const client = app.client(await app.signIn(user));
  const upload = (body) => client.request('POST', '/keys/device_signing/upload', body);
  const [first, second, third] = [1, 2, 3].map(() => crossSigningSet(user.userId).body);
  expect((await upload(first)).status).toBe(200);
  const { session, flows, params } = (await upload(second)).body;
  expect(flows).toContainEqual({ stages: ['m.oauth'] });
  expect((await upload({ ...second, auth: { session, type: 'm.oauth' } })).status).toBe(401);
  await (await signedInBrowser(params['m.oauth'].url)).press('Allow the reset');
  expect((await upload({ ...second, auth: { session } })).status).toBe(401);
  await (await signedInBrowser(params['m.oauth'].url, server, user)).press('Allow the reset');
  expect((await upload({ ...second, auth: { session } })).status).toBe(200);
  const { status, body } = await upload(third);
  expect(status).toBe(401);
  const fallback = `/_matrix/client/v3/auth/m.oauth/fallback/web?session=${body.session}`;
  expect((await (await signedInBrowser(fallback, server, user)).press('Allow the reset')).markup).toContain(
    'auth-done.js',
  );
  expect((await upload({ auth: { session: body.session } })).status).toBe(200);
});

test('sessions, spent codes and the key outlast a replay, and the log holds no secret of theirs', async () => {
  const [used, unused] = [await app.authorize(alice), await app.authorize(alice)];
  const [stolen, kept] = [await used.exchange(used.code), await app.signIn(alice)];
  const asked = await app.post('device_authorization', { scope: scopeOf('LATER') });
  const keys = await (await fetch(app.endpoints.jwks_uri)).json();
  await server.expectReplayToMatch();
  await server.restart({ deleteViews: true });

  expect(await (await fetch(app.endpoints.jwks_uri)).json()).toEqual(keys);
  expect(await app.works(await app.refresh(kept))).toBe(true);
  expect(await app.works(await unused.exchange(unused.code))).toBe(true);
  expect(await used.exchange(used.code)).toMatchObject(INVALID_GRANT);
  expect(await app.works(stolen)).toBe(false);
  await used.browser.open(asked.verification_uri_complete);
  await used.browser.press('Allow');
  expect(await app.works(await app.poll(asked))).toBe(true);

  const folder = join(server.config.data_dir, 'log');
  const log = readdirSync(folder)
    .map((file) => readFileSync(join(folder, file), 'latin1'))
    .join();
  expect(log).toContain('OAuthSessionStarted');
  const secrets = [
    kept.access_token,
    ...kept.refresh_token.slice(4).split('.'),
    used.code,
    asked.device_code,
    asked.user_code,
  ];
  for (const secret of [...secrets, ...used.browser.cookies.values(), 'PRIVATE KEY']) expect(log).not.toContain(secret);
});

test('anonymous callers are slowed, and never in a way that makes a client log out', async () => {
  const limited = await TestServer.start({ oauth: true, rate_limits: true });
  const device = await OAuthApp.register(limited.url);
  const asked = await device.post('device_authorization', { scope: scopeOf('A') });
  expect([(await device.poll(asked)).error, (await device.poll(asked)).error]).toEqual([
    'authorization_pending',
    'slow_down',
  ]);
  // The buckets fill by this clock.
  vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  const flood = (count, send) => Promise.all(Array.from({ length: count }, send));
  expect((await flood(25, () => OAuthApp.register(limited.url))).map(({ status }) => status)).toContain(429);
  let answer;
  for (let count = 0; count < 210; count++) answer = await device.refresh({ refresh_token: 'x' });
  expect([answer.status, answer.error]).toEqual([503, undefined]);
});
