import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { setAccountFlags } from '../../src/ingest/deciders/accounts.js';
import { folderWithKey, newKey, sharedFolderUrl } from '../cluster/nodes.js';
import { screenshot, startBrowser } from '../support/browser.js';
import { Client, enc, PASSWORD } from '../support/client.js';
import { startIdentityProvider } from '../support/identity-provider.js';
import { MailServer } from '../support/mail.js';
import { OAuthApp, scopeOf } from '../support/oauth-app.js';
import { serve, writeConfig } from '../support/process.js';
import { atEnd } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const PHONE = { width: 360, height: 700 };
const DESKTOP = { width: 1000, height: 760 };

let browser, page, faults, url, appUrl, writer, nodes, club, mail, alice;
/** The API node that the proxy passes a request to, and what each was asked. */
let choose;
let served = [];

async function listen(handle) {
  const http = createServer(handle);
  await once(http.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => http.close().closeAllConnections());
  return `http://127.0.0.1:${http.address().port}`;
}

function proxy(request, response) {
  const node = choose();
  served.push(`${node} ${request.url.split('?')[0]}`);
  const { method, headers } = request;
  const passed = forward(nodes[node].url + request.url, { method, headers }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
  );
  request.pipe(passed.on('error', () => response.destroy()));
}

beforeAll(async () => {
  const entryPoints = [fileURLToPath(new URL('sdk-app.js', import.meta.url))];
  // The SDK loads its encryption only when asked to.
  const external = ['./rust-crypto/index.js'];
  const { outputFiles } = await build({ entryPoints, bundle: true, write: false, format: 'esm', external });
  appUrl = await listen((request, response) => {
    const isScript = request.url === '/app.js';
    response.setHeader('content-type', isScript ? 'text/javascript' : 'text/html');
    response.end(isScript ? outputFiles[0].contents : '<script type="module" src="/app.js"></script>');
  });
  url = await listen(proxy);
  [club, mail, browser] = [await startIdentityProvider('club', [url]), await MailServer.start(), await startBrowser()];
  const [log, key] = [sharedFolderUrl(), newKey()];
  const config = {
    server_name: 'chess.example.org',
    public_base_url: url,
    oauth: true,
    identity_providers: [club.settings],
    trusted_client_urls: [`${appUrl}/trusted/`, 'org.example.app:/', 'http://[::1]:8080/'],
    email: { ...mail.settings, required: true },
  };
  writer = await TestServer.start({ ...config, log, data_dir: folderWithKey(key), email: undefined });
  // Processes of the build, which is where the style sheet and scripts are served from.
  nodes = await Promise.all([0, 1].map(() => writeConfig({ ...config, log, data_dir: folderWithKey(key) })));
  await Promise.all(nodes.map(({ file }) => serve(file, '--role', 'api')));
  alice = await writer.register('alice', { initial_device_display_name: 'Element on a laptop' });
});

beforeEach(async () => {
  [served, faults] = [[], []];
  choose = () => served.length % 2;
  page = await (await browser.newContext({ viewport: DESKTOP })).newPage();
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
});

afterEach(async () => {
  await page.context().close();
  expect(faults).toEqual([]);
});

const press = (name, on = page) => on.getByRole('button', { name, exact: true }).click();
const follow = (name) => page.getByRole('link', { name, exact: true }).first().click();
const fill = (label, text) => page.getByLabel(label, { exact: true }).fill(text);

/** Waits for the page with this heading, and checks that it fits a phone. */
async function see(heading, picture) {
  await page.getByRole('heading', { name: heading, exact: true }).waitFor();
  await page.waitForLoadState();
  await screenshot(page, `${picture}-light`);
  await page.setViewportSize(PHONE);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);
  await screenshot(page, `${picture}-dark`);
  await page.setViewportSize(DESKTOP);
  await page.emulateMedia({ colorScheme: 'light' });
}

async function signInByKeyboard(username, password = PASSWORD) {
  await page.locator('#username:focus').waitFor();
  await page.keyboard.insertText(username);
  await page.keyboard.press('Tab');
  await page.keyboard.insertText(password);
  await page.keyboard.press('Enter');
}

async function logInAtClub(subject, on = page) {
  await on.getByLabel('Subject').fill(subject);
  await press('Log in', on);
}

async function startInApp(prompt?) {
  await page.goto(appUrl);
  await page.goto(await page.evaluate(([baseUrl, asked]) => window.signIn(baseUrl, asked), [url, prompt]));
}

async function finishInApp() {
  await press('Allow');
  await page.waitForURL(`${appUrl}/callback*`);
  return new Client(url).adopt(await page.evaluate(() => window.finish()));
}

test("the SDK signs in with a password and refreshes, and the app's name stays text", async () => {
  await startInApp();
  await see('Sign in', 'sign-in');
  await page.reload();
  await signInByKeyboard('alice', 'wrong');
  await page.getByRole('alert').waitFor();
  await see('Sign in', 'sign-in-wrong');
  await page.getByLabel('Password').fill(PASSWORD);
  await press('Sign in');
  await see('Allow access?', 'consent');
  expect(await page.locator('main').innerText()).toContain('Pigeon <b>Post</b>');
  expect((await finishInApp()).userId).toBe(alice.userId);
});

test('a sign-in through a provider starts on one API node and ends on another', async () => {
  club.people.b = { preferred_username: 'alice', name: 'Another Alice' };
  choose = () => 0;
  await startInApp();
  await follow('Continue with Club');
  await page.getByLabel('Subject').waitFor();
  choose = () => 1;
  await logInAtClub('b');
  await see('Choose a username', 'choose-name');
  await fill('Username', 'alice2');
  await press('Create account');
  expect((await finishInApp()).userId).toBe('@alice2:chess.example.org');
  expect(served).toEqual(
    expect.arrayContaining([
      '0 /_matrix/engram/oauth/register',
      '0 /_matrix/engram/sso/start/club',
      '1 /_synapse/client/oidc/callback',
      '1 /_matrix/engram/oauth/token',
    ]),
  );
});

test('the SDK signs up with an address, and the new member manages the account', async () => {
  await startInApp('create');
  await see('Create an account', 'sign-up');
  await fill('Username', 'carol?');
  expect(await page.locator('#username:invalid').count()).toBe(1);
  await fill('Username', 'carol');
  await fill('E-mail address', 'carol@example.org');
  await fill('Password', PASSWORD);
  await press('Create account');
  await see('Check your e-mail', 'check-mail');
  const tab = await page.context().newPage();
  await tab.goto(mail.to('carol@example.org')[0].link);
  await tab.getByRole('button').click();
  await tab.getByRole('link').waitFor();
  await press('Continue');
  const carol = await finishInApp();
  await carol.login({ initial_device_display_name: `\u202E${'מכשיר'.repeat(12)}` });

  const account = `${url}/_matrix/engram/account`;
  await page.goto(account);
  await fill('Display name', 'Carol 李');
  await press('Save');
  await page.getByRole('status').waitFor();
  await see('Your account', 'account');
  for (const [link, heading] of [
    ['Change', 'Change your password'],
    ['Reset', 'Reset your identity?'],
    ['Deactivate', 'Deactivate your account?'],
  ]) {
    await follow(link);
    await see(heading, link.toLowerCase());
    await follow('Back to your account');
  }
  await page.goto(`${account}?action=org.matrix.device_delete&device_id=${carol.deviceId}`);
  await see('Session', 'session');
  await press('Sign out this session');
  await page.getByRole('status').waitFor();
  expect(await carol.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
});

test('a device is let in by its code', async () => {
  const device = await OAuthApp.register(url);
  const asked = await device.post('device_authorization', { scope: scopeOf('TELLY') });
  await page.goto(asked.verification_uri);
  await signInByKeyboard('alice');
  await see('Link a device', 'link');
  await fill('Code', asked.user_code);
  await press('Continue');
  await see('Allow this device?', 'link-consent');
  await press('Allow');
  await see('Device allowed', 'link-done');
  expect(await device.works(await device.poll(asked))).toBe(true);
});

test('the login fallback gives its answer to the app, after a password or single sign-on', async () => {
  const fallback = `${url}/_matrix/static/client/login/?device_id=WEBVIEW`;
  const answer = async () => (await page.waitForFunction(() => window.answer)).jsonValue();
  await page.goto(fallback);
  await page.evaluate(() => {
    window.matrixLogin.onLogin = (answer) => Object.assign(window, { answer });
  });
  await signInByKeyboard('alice', 'wrong');
  await page.getByRole('alert').waitFor();
  await see('Sign in', 'fallback');
  await fill('Password', PASSWORD);
  await press('Sign in');
  expect(await answer()).toMatchObject({ user_id: alice.userId, device_id: 'WEBVIEW' });

  club.people.d = { preferred_username: 'dave' };
  await page.addInitScript(() => {
    window.matrixLogin = { onLogin: (answer) => Object.assign(window, { answer }) };
  });
  await page.goto(fallback);
  await follow('Continue with Club');
  await logInAtClub('d');
  await see('Allow access?', 'hand-over');
  await press('Continue');
  expect(await answer()).toMatchObject({ user_id: '@dave:chess.example.org', device_id: 'WEBVIEW' });
});

test('a client logs in by m.login.sso, and hears from the window in which its user confirms', async () => {
  club.people.e = { preferred_username: 'erin' };
  await page.goto(`${url}/_matrix/client/v3/login/sso/redirect/club?redirectUrl=${enc(appUrl)}`);
  await logInAtClub('e');
  await press('Continue');
  await page.waitForURL(`${appUrl}/?*`);
  const token = new URL(page.url()).searchParams.get('loginToken');
  const erin = new Client(url).adopt(await new Client(url).post('/login', { type: 'm.login.token', token }));

  const { session } = (await erin.request('POST', '/account/deactivate', {})).body;
  const opened = page.waitForEvent('popup');
  const message = page.evaluate((fallback) => {
    window.open(fallback);
    return new Promise((resolve) => addEventListener('message', ({ data, origin }) => resolve([data, origin])));
  }, `${url}/_matrix/client/v3/auth/m.login.sso/fallback/web?session=${session}`);
  page = await opened;
  await see('Confirm that it is you', 'confirm');
  await press('Confirm with Club');
  await logInAtClub('e');
  expect(await message).toEqual(['authDone', url]);
  await erin.post('/account/deactivate', { auth: { session } });
});

test('a form that signs in leads on to a trusted client', async () => {
  const start = (provider = '') =>
    page.goto(`${url}/_matrix/client/v3/login/sso/redirect${provider}?redirectUrl=${enc(`${appUrl}/trusted/`)}`);
  await start();
  await signInByKeyboard('alice');
  await page.waitForURL(`${appUrl}/trusted/?loginToken=*`);
  club.people.f = { preferred_username: 'alice' };
  await start('/club');
  await logInAtClub('f');
  await fill('Username', 'frank');
  await press('Create account');
  await page.waitForURL(`${appUrl}/trusted/?loginToken=*`);
});

test('an administrator who has no password reaches the admin page', async () => {
  club.people.r = { preferred_username: 'root' };
  await page.goto(`${url}/_engram/`);
  await press('Use single sign-on');
  await follow('Continue with Club');
  await logInAtClub('r');
  await page.getByRole('heading', { name: 'Allow access?' }).waitFor();
  await writer.node.submit(setAccountFlags, { userId: '@root:chess.example.org', admin: true });
  await press('Continue');
  await page.locator('#panels').waitFor();
  expect(page.url()).toBe(`${url}/_engram/`);
});

test('the lesser pages fit a phone too', async () => {
  await page.goto(`${url}/_matrix/engram/account?action=org.matrix.devices_list`);
  await signInByKeyboard('alice');
  await see('Your sessions', 'sessions');
  await page.goto(`${url}/_matrix/engram/account?action=add_address`);
  await see('Add an e-mail address', 'add-address');
  await page.goto((await OAuthApp.register(url)).request({ scope: 'other' }).url);
  await see('The app cannot sign you in', 'refused');
  await page.goto(`${url}/_synapse/client/oidc/callback?state=old`);
  await see('This sign-in has expired', 'expired');
});

test('a provider that is down gets a page that leads back to the password', async () => {
  await club.stop();
  await startInApp();
  await follow('Continue with Club');
  await see('Could not sign in with Club', 'provider-down');
  await follow('Back to sign in');
  await signInByKeyboard('alice');
  expect((await finishInApp()).userId).toBe(alice.userId);
  await club.start();
});
