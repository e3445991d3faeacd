import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { html } from '../../src/api/html/html.js';
import { setAccountFlags } from '../../src/ingest/deciders/accounts.js';
import { createToken } from '../../src/services/accounts/registration-tokens.js';
import { enc, PASSWORD } from '../support/client.js';
import { later } from '../support/clock.js';
import { MailServer, openPage } from '../support/mail.js';
import { OAuthApp, scopeOf } from '../support/oauth-app.js';
import { freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { WebClient } from '../support/web-client.js';

const PAGES = '/_matrix/engram';
const HOSTILE = `"'><img src=x onerror=alert(1)>`;

let server, mail;
beforeAll(async () => {
  mail = await MailServer.start();
  server = await startWithMail();
});
afterEach(() => vi.restoreAllMocks());

async function startWithMail(config = {}, email = {}) {
  const bind = `127.0.0.1:${await freePort()}`;
  const address = { listeners: [{ bind }], public_base_url: `http://${bind}` };
  return TestServer.start({ oauth: true, ...address, email: { ...mail.settings, ...email }, ...config });
}

async function signedIn(user, path = `${PAGES}/account`) {
  const browser = new WebClient([server.url]);
  await browser.open(path);
  await browser.press('Sign in', { username: user.userId, password: PASSWORD });
  return browser;
}

const isSignedIn = async (browser) => (await browser.open(`${PAGES}/account`)).title === 'Your account';

describe('safety', () => {
  test('templates escape text, and leave nested markup alone', () => {
    expect(html`<a title="${HOSTILE}">${[html`<b>${'&'}</b>`, false, undefined, 0]}</a>`.text).toBe(
      '<a title="&quot;&#39;&gt;&lt;img src=x onerror=alert(1)&gt;"><b>&amp;</b>0</a>',
    );
  });

  test("every page forbids framing and scripts, and shows others' text as text", async () => {
    const user = await server.register(undefined, { device_id: HOSTILE, initial_device_display_name: HOSTILE });
    await user.put(`/profile/${enc(user.userId)}/displayname`, { displayname: HOSTILE });
    const [browser, app] = [await signedIn(user), await OAuthApp.register(server.url, { client_name: HOSTILE })];
    const device = await app.post('device_authorization', {
      scope: 'urn:matrix:client:api:* urn:matrix:client:device:<img>',
    });
    for (const url of [
      `${PAGES}/account`,
      `${PAGES}/account?action=org.matrix.devices_list`,
      `${PAGES}/account?action=org.matrix.device_view&device_id=${enc(HOSTILE)}`,
      `${PAGES}/sign-in?username=${enc(HOSTILE)}`,
      `${PAGES}/link?user_code=${enc(HOSTILE)}`,
      app.request().url,
      device.verification_uri_complete,
    ]) {
      const { markup, headers } = await browser.open(url);
      expect([markup.includes('&lt;img'), markup.includes('<img')]).toEqual([true, false]);
      expect(headers.get('content-security-policy')).toMatch(
        /^default-src 'none'; (?!.*(script|unsafe)).*frame-ancestors 'none'/,
      );
      expect(headers.get('cache-control')).toBe('no-store');
    }
  });

  test('a form counts only from the browser and the user that it was shown to', async () => {
    const [user, other] = [await server.register(), await server.register()];
    const [browser, stranger] = [await signedIn(user), await signedIn(other)];
    const { page } = browser;
    const save = (typed, headers?) =>
      Object.assign(browser, { page }).press('Save', { name: 'Forged', ...typed }, headers);
    expect((await save({ csrf: '' })).status).toBe(403);
    expect((await save({ csrf: stranger.page.forms[0].fields.csrf })).status).toBe(403);
    expect((await save({}, { 'sec-fetch-site': 'same-site' })).status).toBe(403);
    expect(await save({ name: 'x'.repeat(40_000) })).toMatchObject({ status: 413, title: 'That did not work' });
    await browser.open(`${PAGES}/sign-in`);
    await browser.press('Sign in', { username: other.userId, password: PASSWORD });
    expect((await save({})).title).toBe('Sign in');
    for (const { userId } of [user, other])
      expect((await user.get(`/profile/${enc(userId)}`)).displayname).not.toBe('Forged');
  });

  test.each(['https://evil.test/', '//evil.test', `${PAGES}/account/../../..//evil.test`, `${PAGES}/account?\r\nx: y`])(
    'signing in does not lead on to %j',
    async (next) => {
      const [user, browser] = [await server.register(), new WebClient([server.url])];
      (await browser.open(`${PAGES}/sign-in`)).forms[0].action = `${PAGES}/sign-in?next=${enc(next)}`;
      expect((await browser.press('Sign in', { username: user.userId, password: PASSWORD })).url).toBe(
        `${server.url}${PAGES}/account`,
      );
    },
  );

  test('behind https the cookies are secure and for this host only, and links keep a path prefix', async () => {
    const { url } = await TestServer.start({ public_base_url: 'https://example.org/chat/' });
    const { headers, forms } = await new WebClient([url]).open(`${PAGES}/sign-in`);
    expect(headers.get('set-cookie').split('; ').toSorted()).toEqual([
      'HttpOnly',
      'Path=/',
      'SameSite=Lax',
      'Secure',
      expect.stringMatching(/^__Host-/),
    ]);
    expect(forms[0].action).toMatch(/^\/chat\/_matrix\/engram\/sign-in/);
  });

  test('a sign-in ends with time, a lock, a new password, and signing out, also for a copy of the cookie', async () => {
    const user = await server.register();
    const [browser, elsewhere] = [await signedIn(user), await signedIn(user)];
    const copy = Object.assign(new WebClient([server.url]), { cookies: new Map(browser.cookies) });
    expect(await isSignedIn(copy)).toBe(true);
    await browser.press('Sign out');
    expect([await isSignedIn(copy), await isSignedIn(elsewhere)]).toEqual([false, true]);
    later(6);
    expect((await elsewhere.follow('Deactivate')).title).toBe('Sign in');
    later(31);
    expect(await isSignedIn(elsewhere)).toBe(false);
    vi.restoreAllMocks();
    await server.node.submit(setAccountFlags, { userId: user.userId, locked: true });
    expect(await isSignedIn(elsewhere)).toBe(false);
    await server.node.submit(setAccountFlags, { userId: user.userId, locked: false });

    const changer = await signedIn(user);
    await changer.follow('Change');
    expect((await changer.press('Change password', { current: 'wrong', password: 'new' })).text).toContain('is wrong');
    expect(
      (await changer.press('Change password', { current: PASSWORD, password: 'new', sign_out: 'yes' })).text,
    ).toContain('has been changed');
    expect(await isSignedIn(elsewhere)).toBe(false);
    expect(await user.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
    await user.login({ password: 'new' });
  });
});

describe('the account page', () => {
  test('changes the name, ends a session only when told to, and deactivates', async () => {
    const user = await server.register();
    const spare = await user.login({ initial_device_display_name: 'Планшет' });
    const browser = await signedIn(
      user,
      `${PAGES}/account?action=org.matrix.device_delete&device_id=${spare.deviceId}`,
    );
    expect(browser.page.text).toContain('Планшет');
    await spare.get('/account/whoami');
    await browser.press('Sign out this session');
    expect(await spare.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
    await browser.press('Save', { name: 'Ἀθηνᾶ' });
    expect((await user.get(`/profile/${enc(user.userId)}`)).displayname).toBe('Ἀθηνᾶ');
    await server.node.submit(setAccountFlags, { userId: user.userId, suspended: true });
    expect((await browser.press('Save', { name: 'Other' })).status).toBe(403);
    await browser.follow('Deactivate');
    expect((await browser.press('Deactivate my account')).status).toBe(403);
    await browser.press('Deactivate my account', { sure: 'yes' });
    expect(await user.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
    expect(await isSignedIn(browser)).toBe(false);
  });

  test('adds an address once it is confirmed, which then signs in, and removes it', async () => {
    const user = await server.register();
    const browser = await signedIn(user);
    await browser.follow('Add an address');
    await browser.press('Send a link', { email: 'mine@example.org' });
    expect((await browser.press('Continue')).text).toContain('not confirmed yet');
    await (await openPage(mail.to('mine@example.org')[0].link)).submit();
    expect((await browser.press('Continue')).text).toContain('mine@example.org');
    expect((await signedIn({ userId: 'Mine@example.org' })).page.text).toContain(user.userId);
    await browser.follow('Remove');
    await browser.press('Remove the address');
    expect((await user.get('/account/3pid')).threepids).toEqual([]);
  });
});

test('a new password, or a deactivation, voids every code and login token that is not yet spent', async () => {
  const app = await OAuthApp.register(server.url);
  for (const path of ['/account/password', '/account/deactivate']) {
    const user = await server.register();
    const auth = { type: 'm.login.password', user: user.userId, password: PASSWORD };
    const { browser, code, exchange } = await app.authorize(user);
    const device = await app.post('device_authorization', { scope: scopeOf('WAITING') });
    await browser.open(device.verification_uri_complete);
    await browser.press('Allow');
    await browser.open(`${PAGES}/sso/continue?redirectUrl=${enc('https://chat.example.org/')}`);
    const tokens = [
      (await browser.press('Continue')).location.searchParams.get('loginToken'),
      (await user.post('/_matrix/client/v1/login/get_token', { auth })).login_token,
    ];
    await user.post(path, { auth, new_password: 'a password that only I know' });
    expect([(await exchange(code)).error, (await app.poll(device)).error]).toEqual(['invalid_grant', 'invalid_grant']);
    for (const token of tokens) {
      expect((await server.anonymous().request('POST', '/login', { type: 'm.login.token', token })).status).toBe(403);
    }
  }
});

describe('signing up', () => {
  test('takes the token and the address that the server requires', async () => {
    const strict = await startWithMail(
      { registration: 'token', password_policy: { minimum_length: 8 } },
      { required: true },
    );
    const { token } = await createToken(strict.node, { usesAllowed: 1 });
    const browser = new WebClient([strict.url]);
    expect((await browser.open(`${PAGES}/sign-up`)).text).toContain('8 characters');
    const apply = (changes = {}) =>
      browser.press('Create account', {
        username: 'ann',
        password: PASSWORD,
        email: 'ann@example.org',
        token,
        ...changes,
      });
    const { position } = await strict.node.log.tip();
    for (const [changes, advice] of [
      [{ token: 'wrong' }, 'token is not valid'],
      [{ username: 'Ж' }, 'only the characters'],
      [{ password: 'short' }, 'needs 8 characters at least'],
      [{ email: '' }, 'address'],
    ]) {
      expect((await apply(changes)).markup).toMatch(new RegExp(`role="alert">[^<]*${advice}`));
    }
    await mail.stop();
    expect((await apply()).status).toBe(503);
    await mail.resume();
    await apply();
    expect((await browser.press('Continue')).status).toBe(403);
    expect((await strict.node.log.tip()).position).toBe(position);
    await (await openPage(mail.to('ann@example.org')[0].link)).submit();
    expect((await browser.press('Continue')).text).toMatch(/@ann:localhost.*ann@example.org/);
    await browser.open(`${PAGES}/sign-up`);
    expect((await apply({ username: 'second', email: 'second@example.org' })).text).toContain('token is not valid');
  });

  test('takes an address that may be left out, and sends another browser back to the first', async () => {
    const [browser, other] = [new WebClient([server.url]), new WebClient([server.url])];
    await browser.open(`${PAGES}/sign-up`);
    const waiting = await browser.press('Create account', {
      username: 'bea',
      password: PASSWORD,
      email: 'bea@example.org',
    });
    await other.open(mail.to('bea@example.org')[0].link);
    await other.press(other.page.forms[0].buttons[0].label);
    expect(await other.follow('Continue')).toMatchObject({
      url: waiting.url,
      status: 200,
      title: 'Finish where you began',
    });
    expect((await browser.press('Continue')).text).toMatch(/@bea:localhost.*bea@example.org/);
  });

  test('is not offered by a closed server', async () => {
    const { url } = await TestServer.start({ oauth: true, registration: 'closed' });
    expect((await OAuthApp.register(url)).endpoints.prompt_values_supported).not.toContain('create');
    expect((await new WebClient([url]).open(`${PAGES}/sign-up`)).forms).toEqual([]);
  });
});

describe('the fallback of interactive authentication', () => {
  const fallback = (type, session) => `/_matrix/client/v3/auth/${type}/fallback/web?session=${session}`;

  test('takes a password, and only for the stages that are offered', async () => {
    const [user, browser] = [await server.register(), new WebClient([server.url])];
    const ask = (auth?) => user.request('POST', '/_matrix/client/v1/login/get_token', { auth });
    const { session } = (await ask()).body;
    for (const type of ['m.login.sso', 'm.login.registration_token', 'm.login.dummy']) {
      expect((await browser.open(fallback(type, session))).status).toBe(404);
    }
    await browser.open(fallback('m.login.password', session));
    expect((await browser.press('Continue', { password: 'wrong' })).text).toContain('is wrong');
    expect((await ask({ session })).status).toBe(401);
    await browser.press('Continue', { password: PASSWORD });
    expect((await ask({ session })).status).toBe(200);
  });

  test('takes a registration token', async () => {
    const strict = await TestServer.start({ registration: 'token' });
    const [{ token }, client, browser] = [
      await createToken(strict.node),
      strict.anonymous(),
      new WebClient([strict.url]),
    ];
    const { session } = (await client.request('POST', '/register', { username: 'late', password: PASSWORD })).body;
    await browser.open(fallback('m.login.registration_token', session));
    await browser.press('Continue', { token });
    expect((await client.post('/register', { auth: { session } })).user_id).toBe('@late:localhost');
  });
});
