import { beforeAll, describe, expect, test } from 'vitest';
import { setAccountFlags } from '../../src/ingest/deciders/accounts.js';
import { Client, enc, PASSWORD } from '../support/client.js';
import { startIdentityProvider } from '../support/identity-provider.js';
import { OAuthApp } from '../support/oauth-app.js';
import { freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { WebClient } from '../support/web-client.js';

const CLIENT = 'https://chat.example.org/';
let server, admin, club, work;

/** Starts the server again with these changes to the club's provider, and to the rest. */
async function configure(changes = {}, rest = {}) {
  const identity_providers = [
    { ...club.settings, ...changes },
    { ...work.settings, callback_path: '/_matrix/engram/sso/callback' },
  ];
  Object.assign(server.config, { identity_providers, password_login: true, trusted_client_urls: [], ...rest });
  await server.restart();
}

beforeAll(async () => {
  const bind = `127.0.0.1:${await freePort()}`;
  [club, work] = [
    await startIdentityProvider('club', [`http://${bind}`]),
    await startIdentityProvider('work', [`http://${bind}`]),
  ];
  server = await TestServer.start({ oauth: true, listeners: [{ bind }] });
  admin = await server.registerAdmin();
  await configure();
});

const newBrowser = () => new WebClient([server.url, club.issuer, work.issuer]);
const redirect = (id, to = CLIENT) => `/_matrix/client/v3/login/sso/redirect${id && `/${id}`}?redirectUrl=${enc(to)}`;

/** The browser, once it is back from the provider. */
async function visit(subject, claims?, provider = club, to = CLIENT) {
  if (claims) provider.people[subject] = claims;
  const browser = newBrowser();
  await browser.open(redirect(provider.settings.id, to));
  await browser.press('Log in', { subject });
  return browser;
}

async function finish(browser) {
  const token = (await browser.press('Continue')).location.searchParams.get('loginToken');
  return server.anonymous().adopt(await server.anonymous().post('/login', { type: 'm.login.token', token }));
}

const logIn = async (...who) => finish(await visit(...who));
const detailsOf = ({ userId }) => admin.get(`/_synapse/admin/v2/users/${enc(userId)}`);

describe('accounts', () => {
  test('are made from the claims, and found by issuer and subject whatever the claims say later', async () => {
    const claims = { preferred_username: 'Zoe', name: '<b>Zoë</b> 李', email: 'Zoe@Example.org', email_verified: true };
    const zoe = await logIn('1', claims);
    expect(await detailsOf(zoe)).toMatchObject({
      name: '@zoe:localhost',
      displayname: claims.name,
      threepids: [{ address: 'zoe@example.org' }],
      external_ids: [{ auth_provider: 'oidc-club', external_id: '1' }],
    });
    expect((await logIn('1', { preferred_username: 'renamed' })).userId).toBe(zoe.userId);
    const namesake = await logIn('1', { ...claims, preferred_username: 'other' }, work);
    expect(await detailsOf(namesake)).toMatchObject({ name: '@other:localhost', threepids: [] });
    const unchecked = await logIn('2', { preferred_username: 'unchecked', email: 'boss@example.org' });
    expect((await detailsOf(unchecked)).threepids).toEqual([]);

    await configure({ id: 'renamed' });
    await server.restart({ deleteViews: true });
    expect((await logIn('1', undefined, { settings: { id: 'renamed' } })).userId).toBe(zoe.userId);
    await configure();
  });

  test.each([
    ['taken', 'owner'],
    ['unusable', '"><script>Ж'],
    ['missing', undefined],
  ])('a name that is %s leads to a page that asks for another', async (subject, preferred_username) => {
    if (subject === 'taken') await server.register('owner');
    const browser = await visit(subject, { preferred_username });
    const asking = browser.page;
    expect([asking.title, asking.markup.includes('<script')]).toEqual(['Choose a username', false]);
    const stranger = newBrowser();
    const { csrf } = (await stranger.open('/_matrix/engram/sign-in')).forms[0].fields;
    stranger.page = asking;
    expect((await stranger.press('Create account', { username: 'thief', csrf })).status).toBe(400);
    expect((await browser.press('Create account', { username: 'owner' })).text).toContain('is taken');
    await browser.press('Create account', { username: subject });
    expect((await finish(browser)).userId).toBe(`@${subject}:localhost`);
    browser.page = asking;
    expect((await browser.press('Create account', { username: `${subject}2` })).status).toBe(400);
  });

  test('are opened by a claim only where the operator says so, and only for one subject', async () => {
    const old = await server.register('old');
    await configure({ link_existing_accounts: true, create_accounts: false });
    expect((await logIn('first', { preferred_username: 'Old' })).userId).toBe(old.userId);
    for (const preferred_username of ['old', 'nobody']) {
      expect((await visit('second', { preferred_username })).page).toMatchObject({
        status: 403,
        text: expect.stringContaining('no account here'),
      });
    }
    await configure();
  });

  test('that an administrator has tied to a subject open, unless locked or deactivated', async () => {
    const userId = '@moved:localhost';
    await admin.request('PUT', `/_synapse/admin/v2/users/${enc(userId)}`, {
      external_ids: [{ auth_provider: 'oidc-club', external_id: 'm' }],
    });
    expect((await logIn('m', {})).userId).toBe(userId);
    await server.node.submit(setAccountFlags, { userId, locked: true });
    expect((await visit('m')).page.text).toContain('locked');
    await admin.post(`/_synapse/admin/v1/deactivate/${enc(userId)}`);
    expect((await visit('m', { preferred_username: 'back' })).page.text).toContain('deactivated');
  });

  test('follow the mapping of claims, and need the required ones at every sign-in', async () => {
    await configure({
      claims: { username: 'realm.login', display_name: '', email: 'realm.mail' },
      trust_email: true,
      required_claims: { groups: 'members' },
    });
    const claims = {
      realm: { login: 'mapped', mail: 'mapped@example.org' },
      name: 'Ignored',
      groups: ['staff', 'members'],
    };
    expect(await detailsOf(await logIn('g', claims))).toMatchObject({
      name: '@mapped:localhost',
      displayname: 'mapped',
      threepids: [{ address: 'mapped@example.org' }],
    });
    for (const groups of [['staff'], 'ex-members', undefined]) {
      expect((await visit('g', { ...claims, groups })).page).toMatchObject({
        status: 403,
        text: expect.stringContaining('not allowed'),
      });
    }
    await configure();
  });
});

describe('the way there and back', () => {
  test('a login token goes to a client only once the person has seen where, unless the operator trusts it', async () => {
    const browser = await visit('t', { preferred_username: 't' }, club, `${CLIENT}?a=%20b&loginToken=planted#/home`);
    expect([browser.page.location, browser.page.text.includes('chat.example.org')]).toEqual([undefined, true]);
    const { location } = await browser.press('Continue');
    expect(location.href).toMatch(/^https:\/\/chat\.example\.org\/\?a=%20b&loginToken=[\w-]{40,}#\/home$/);
    for (const to of ['javascript:alert(1)', 'data:text/html,x', '/relative', '']) {
      expect((await browser.open(server.url + redirect('club', to))).status).toBe(400);
    }
    await configure({}, { trusted_client_urls: ['https://chat.example.org/app'] });
    const isSentOn = async (to) => (await visit('t', undefined, club, to)).page.location !== undefined;
    expect(await isSentOn(`${CLIENT}app/#/home`)).toBe(true);
    for (const to of [`${CLIENT}apple`, `${CLIENT}app/../x`, 'https://chat.example.org.evil.test/app'])
      expect(await isSentOn(to)).toBe(false);
    await configure();
  });

  test("a provider's answer counts only in the browser that asked for it, once", async () => {
    const attacker = new WebClient([club.issuer]);
    await attacker.open((await attacker.open(server.url + redirect('club'))).location);
    const { location } = await attacker.press('Log in', { subject: 't' });
    const victim = newBrowser();
    expect((await victim.open(location)).status).toBe(400);
    await victim.open(redirect('club'));
    expect((await victim.open(location)).status).toBe(400);
    const cookies = new Map(attacker.cookies);
    expect((await attacker.open(location)).location.pathname).toBe('/_matrix/engram/sso/continue');
    expect((await Object.assign(attacker, { cookies }).open(location)).status).toBe(502);
  });

  test('a refusal, a wrong secret and a provider that is down each get a page, and the other ways in work', async () => {
    expect((await visit('')).page.text).toContain('cancelled or refused at Club');
    await configure({ client_secret: 'wrong' });
    expect((await visit('t')).page.status).toBe(502);
    await configure();
    await logIn('t');
    await club.stop();
    const browser = newBrowser();
    expect(await browser.open(redirect('club'))).toMatchObject({ status: 502, title: 'Could not sign in with Club' });
    await browser.follow('Back to sign in');
    await browser.follow('Continue with Work');
    await browser.press('Log in', { subject: '1' });
    expect((await finish(browser)).userId).toBe('@other:localhost');
    await club.start();
    await logIn('t');
  });

  test('a client that names no provider gets the choice, and OAuth leads through one too', async () => {
    const { flows } = await server.anonymous().get('/login');
    expect(flows.find(({ type }) => type === 'm.login.sso').identity_providers).toEqual([
      { id: 'club', name: 'Club' },
      { id: 'work', name: 'Work' },
    ]);
    expect((await newBrowser().open(redirect(''))).title).toBe('Sign in');
    expect((await newBrowser().open(`${redirect('')}&action=register`)).title).toBe('Create an account');
    expect((await newBrowser().open(redirect('oidc-club'))).title).toBe('club');
    expect((await newBrowser().open(redirect('none'))).status).toBe(404);
    const [app, browser] = [await OAuthApp.register(server.url), newBrowser()];
    const { url, exchange } = app.request();
    await browser.open(url);
    await browser.follow('Continue with Club');
    await browser.press('Log in', { subject: 't' });
    const tokens = await exchange((await browser.press('Allow')).location.searchParams.get('code'));
    expect((await app.client(tokens).get('/account/whoami')).user_id).toBe('@t:localhost');
  });
});

test('single sign-on passes interactive authentication, for the same person and one request', async () => {
  const browser = await visit('u', { preferred_username: 'u' });
  const [user, spare] = [await finish(browser), await logIn('u')];
  const remove = (auth?) => user.request('DELETE', `/devices/${spare.deviceId}`, { auth });
  const { session, flows } = (await remove()).body;
  expect(flows).toEqual([{ stages: ['m.login.sso'] }]);
  async function confirmAs(subject, by) {
    const page = await by.open(`${server.url}/_matrix/client/v3/auth/m.login.sso/fallback/web?session=${session}`);
    expect(page.text).toMatch(/You are about to .*device.* as @u:localhost/);
    await by.press('Confirm with Club');
    return by.press('Log in', { subject });
  }
  expect((await confirmAs('t', newBrowser())).status).toBe(403);
  expect((await remove({ session })).status).toBe(401);
  expect((await confirmAs('u', browser)).markup).toContain('auth-done.js');
  expect((await remove({ session })).status).toBe(200);
  expect((await remove({ session })).status).toBe(401);
});

test("the provider's own cookie does not pass for a fresh sign-in, if the request for one is taken out", async () => {
  const browser = await visit('left', { preferred_username: 'left' });
  const user = await finish(browser);
  const { session } = (await user.request('POST', '/account/deactivate', {})).body;
  // From here on the browser stops at each redirect to the provider.
  browser.origins = [server.url];
  function goUnasked({ location }) {
    for (const name of ['prompt', 'max_age']) location.searchParams.delete(name);
    return browser.open(location);
  }
  await browser.open(`${server.url}/_matrix/client/v3/auth/m.login.sso/fallback/web?session=${session}`);
  expect((await goUnasked(await browser.press('Confirm with Club'))).text).toContain('not asked to sign in again');
  expect((await user.request('POST', '/account/deactivate', { auth: { session } })).status).toBe(401);
  await browser.open('/_matrix/engram/account?action=org.matrix.account_deactivate');
  expect((await goUnasked(await browser.follow('Continue with Club'))).text).toContain('Sign in again to go on');
});

test('with passwords off nothing takes one, and the only provider is gone to at once', async () => {
  const user = await server.register();
  const browser = newBrowser();
  const [signIn, signUp] = [
    await browser.open('/_matrix/engram/sign-in'),
    await browser.open('/_matrix/engram/sign-up'),
  ];
  await configure({}, { password_login: false, identity_providers: [club.settings] });
  expect((await user.get('/login')).flows.map(({ type }) => type)).not.toContain('m.login.password');
  await expect(user.login()).rejects.toThrow('403');
  await expect(Client.register(server.url)).rejects.toThrow('403');
  expect(await user.refusal('POST', '/account/password', { new_password: 'other' })).toBe('403 M_FORBIDDEN');
  const auth = { type: 'm.login.password', user: user.userId, password: PASSWORD };
  expect((await user.request('POST', '/account/deactivate', { auth })).status).toBe(401);
  expect((await user.get('/capabilities')).capabilities['m.change_password'].enabled).toBe(false);
  for (const [page, label, username] of [
    [signIn, 'Sign in', user.userId],
    [signUp, 'Create account', 'fresh'],
  ]) {
    const answer = await Object.assign(browser, { page }).press(label, { username, password: PASSWORD });
    expect([answer.status, answer.forms]).toEqual([403, []]);
  }
  expect((await browser.open(redirect(''))).title).toBe('club');
  await server.expectReplayToMatch();
});
