import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { beforeAll, expect, test } from 'vitest';
import { PASSWORD } from '../support/client.js';
import { CALLBACK, DEVICE_GRANT, METADATA, OAuthApp, scopeOf } from '../support/oauth-app.js';
import { atEnd } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { WebClient } from '../support/web-client.js';

const PAGES = '/_matrix/engram';
const ODD = [
  '',
  ' ',
  '\0',
  '\r\nx: y',
  '%',
  '__proto__',
  'Ж😀\u202E',
  '@:',
  'http://[',
  'x:y z',
  '-1',
  'A'.repeat(3000),
];

let server, issuer, keys, credentials;
/** What the provider answers next. It checks nothing, and says what a test tells it to. */
let answers = {};

beforeAll(async () => {
  keys = { own: await generateKeyPair('ES256'), other: await generateKeyPair('ES256') };
  const jwks = { keys: [await exportJWK(keys.own.publicKey)] };
  const http = createServer((request, response) => {
    if (request.url === '/token') credentials = request.headers.authorization;
    const endpoints = ['authorization', 'token', 'userinfo'].map((name) => [`${name}_endpoint`, `${issuer}/${name}`]);
    const metadata = {
      issuer,
      jwks_uri: `${issuer}/jwks`,
      id_token_signing_alg_values_supported: ['ES256', 'none'],
      ...Object.fromEntries(endpoints),
    };
    const answer = { jwks, 'openid-configuration': metadata, ...answers }[request.url.split('/').at(-1)];
    response.setHeader('content-type', 'application/json').end(JSON.stringify(answer));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => http.close().closeAllConnections());
  issuer = `http://127.0.0.1:${http.address().port}`;
  server = await TestServer.start({
    oauth: true,
    identity_providers: [{ id: 'odd', issuer, client_id: 'matrix', client_secret: 'a-b_c.d~e' }],
  });
});

async function comeBackWith({ claims = {}, userinfo = {}, key = 'own', query = '' }) {
  const browser = new WebClient([server.url]);
  const { searchParams: asked } = (await browser.open(`${PAGES}/sso/start/odd?${query}`)).location;
  const iat = Math.floor(Date.now() / 1000);
  const all = { iss: issuer, aud: 'matrix', sub: 'a', nonce: asked.get('nonce'), iat, exp: iat + 60, ...claims };
  const id_token = key
    ? await new SignJWT(all).setProtectedHeader({ alg: 'ES256' }).sign(keys[key].privateKey)
    : new UnsecuredJWT(all).encode();
  answers = {
    token: { id_token, access_token: 'a', token_type: 'Bearer' },
    userinfo: { sub: all.sub, preferred_username: 'sound', ...userinfo },
  };
  return browser.open(`${asked.get('redirect_uri')}?code=a&state=${asked.get('state')}`);
}

test.each([
  ['is signed with another key', { key: 'other' }],
  ['is not signed', { key: null }],
  ['is from another issuer', { claims: { iss: 'https://other.test' } }],
  ['is for another client', { claims: { aud: 'other' } }],
  ['is for another request', { claims: { nonce: 'other' } }],
  ['has expired', { claims: { exp: 1000 } }],
  ['comes with the details of someone else', { userinfo: { sub: 'b' } }],
  ['comes with too many details', { userinfo: { more: 'x'.repeat(2 ** 20) } }],
])('an ID token that %s signs nobody in', async (_what, fault) => {
  expect(await comeBackWith(fault)).toMatchObject({ status: 502, title: 'Could not sign in with odd' });
});

test('a sound ID token does, and odd claims are left out', async () => {
  const userinfo = { name: { first: 'A' }, email: ['a@example.org'], email_verified: true };
  expect((await comeBackWith({ userinfo })).text).toContain('Signed in as @sound:localhost');
  for (const [index, name] of ['\0', '\ud800', 'x'.repeat(999)].entries()) {
    const odd = { preferred_username: `odd${index}`, name, email: name, email_verified: true };
    const { forms } = await comeBackWith({ claims: { sub: `sub${index}` }, userinfo: odd });
    expect(forms.find(({ fields }) => 'name' in fields).fields.name).toBe(`odd${index}`);
  }
});

test.each([
  [false, undefined, 'Sign in'],
  [true, undefined, 'Deactivate your account?'],
  [true, 600, 'Sign in'],
  [false, 10, 'Deactivate your account?'],
])('asked to sign in again: %s, and signed in %s seconds ago, leads to "%s"', async (again, age, title) => {
  const query = new URLSearchParams({ again, next: `${PAGES}/account?action=org.matrix.account_deactivate` });
  const claims = { auth_time: age && Math.floor(Date.now() / 1000) - age };
  expect((await comeBackWith({ claims, query })).title).toBe(title);
});

test('a usual secret reaches a provider that does not decode it', async () => {
  await comeBackWith({});
  expect(credentials).toBe(`Basic ${btoa('matrix:a-b_c.d~e')}`);
});

/** The parameters with each in turn left out, repeated, and given each odd value. */
function* spoilt(parameters) {
  const sound = [...new URLSearchParams(parameters)];
  for (const [name, value] of sound) {
    const rest = sound.filter(([other]) => other !== name);
    for (const values of [[], [value, value], ...ODD.map((odd) => [odd])]) {
      yield new URLSearchParams([...rest, ...values.map((one) => [name, one])]);
    }
  }
}

test('no parameter of a page or an endpoint, however odd, is a fault of the server', async () => {
  answers = {};
  const [app, user, browser] = [
    await OAuthApp.register(server.url),
    await server.register(),
    new WebClient([server.url]),
  ];
  const { csrf } = (await browser.open(`${PAGES}/sign-in`)).forms[0].fields;
  await browser.press('Sign in', { username: user.userId, password: PASSWORD });
  const device = await app.post('device_authorization', { scope: scopeOf('A') });
  const client_id = app.id;
  const queries = {
    'oauth/authorize': new URL(app.request({ prompt: 'consent', max_age: '99', nonce: 'n', login_hint: 'h' }).url)
      .search,
    link: new URL(device.verification_uri_complete).search,
    account: { action: 'org.matrix.device_view', device_id: 'A', done: 'name' },
    'sso/continue': { redirectUrl: CALLBACK },
    'sso/start/odd': { next: `${PAGES}/account` },
    'sso/callback': { state: 's', code: 'c' },
  };
  const forms = [
    [
      'oauth/token',
      { grant_type: 'authorization_code', client_id, code: 'c', redirect_uri: CALLBACK, code_verifier: 'v' },
    ],
    ['oauth/token', { grant_type: DEVICE_GRANT, client_id, device_code: device.device_code }],
    ['oauth/token', { grant_type: 'refresh_token', refresh_token: 'ego_a.b' }],
    ['oauth/device', { client_id, scope: scopeOf('A') }],
    ['oauth/revoke', { token: 't' }],
    ['sign-in', { csrf, username: 'nobody', password: 'p' }],
    ['sign-up', { csrf, username: 'taken', password: '' }],
    ['sso/name', { csrf, ticket: 't', username: 'u' }],
    ['account', { csrf, name: 'n' }],
  ];
  const [faults, statuses] = [[], new Set()];
  async function send(path, init?) {
    const { status } = await browser.open(`${server.url}${PAGES}/${path}`, init);
    statuses.add(status);
    if (status >= 500) faults.push(`${path} ${init?.body}`.slice(0, 300));
  }
  for (const [path, query] of Object.entries(queries)) {
    for (const odd of spoilt(query)) await send(`${path}?${odd}`);
  }
  for (const odd of spoilt({ redirectUrl: CALLBACK }))
    await send(`sso/continue?${odd}`, { method: 'POST', body: new URLSearchParams({ csrf }) });
  for (const [path, form] of forms) {
    for (const body of spoilt(form)) await send(path, { method: 'POST', body });
  }
  for (const key of Object.keys(METADATA)) {
    for (const odd of [...ODD, ODD, null, 1.5, {}, [null]]) {
      await send('oauth/register', { method: 'POST', body: JSON.stringify({ ...METADATA, [key]: odd }) });
    }
  }
  expect(faults).toEqual([]);
  expect([...statuses]).toEqual(expect.arrayContaining([200, 201, 303, 400, 401, 403]));
});
