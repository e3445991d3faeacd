import { randomUUID } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { confirmEmail, endExpiredConfirmations } from '../../src/ingest/deciders/email-confirmations.js';
import { readRecords } from '../../src/log/reading.js';
import { folderWithKey, newKey, on, sharedFolderUrl } from '../cluster/nodes.js';
import { PASSWORD } from '../support/client.js';
import { MailServer, openPage } from '../support/mail.js';
import { TestServer } from '../support/server.js';

const STAGE = 'm.login.email.identity';
const [ADD, RESET, REGISTER] = ['account/3pid', 'account/password', 'register'];

let smtp: MailServer;
let server: TestServer;
let admin;

beforeAll(async () => {
  smtp = await MailServer.start();
  server = await TestServer.start({ email: smtp.settings });
  admin = await server.registerAdmin();
});
afterEach(() => void vi.useRealTimers());

const asking = (email, more = {}) => ({ email, client_secret: randomUUID(), send_attempt: 1, ...more });
const refusal = (prefix, body, at = server) => at.anonymous().refusal('POST', `/${prefix}/email/requestToken`, body);
const passwordOf = (user) => ({ type: 'm.login.password', user: user.userId, password: PASSWORD });
const addressesOf = async (user) => (await user.get('/account/3pid')).threepids.map(({ address }) => address);
const confirm = async (link, node?) => (await openPage(link, node)).submit();

async function ask(prefix, email, more = {}, at = server) {
  const body = asking(email, more);
  const { sid } = await at.anonymous().post(`/${prefix}/email/requestToken`, body);
  const creds = { sid, client_secret: body.client_secret };
  return { creds, auth: { type: STAGE, threepid_creds: creds }, link: smtp.mails.at(-1).link };
}

async function userWith(address) {
  const user = await server.register();
  await admin.put(`/_synapse/admin/v2/users/${user.userId}`, { threepids: [{ medium: 'email', address }] });
  return user;
}

async function logsIn(address, password, at = server) {
  const identifier = { type: 'm.id.thirdparty', medium: 'email', address };
  return (await at.anonymous().request('POST', '/login', { type: 'm.login.password', identifier, password })).status;
}

const skip = (minutes) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + minutes * 60_000 });

test('an address is added once a person has confirmed it, and asking or opening the link writes nothing', async () => {
  const user = await server.register();
  expect((await user.get('/capabilities')).capabilities['m.3pid_changes']).toEqual({ enabled: true });
  const before = server.node.views.position;
  const { creds, link } = await ask(ADD, "Zoë.O'Neil&Co@Example.org");
  const address = "zoë.o'neil&co@example.org";
  const add = (changes = {}) =>
    user.refusal('POST', '/account/3pid/add', { ...creds, auth: passwordOf(user), ...changes });
  expect(smtp.mails.at(-1)).toMatchObject({
    recipients: [address],
    subject: 'Confirm your e-mail address on localhost',
  });
  expect(smtp.mails.at(-1).html).toContain(`href="${link}"`);
  const page = await openPage(link);
  expect(page.text).toContain('zoë.o&#39;neil&amp;co@example.org');
  expect((await page.submit({ csrf: 'from another site' })).status).toBe(403);
  expect(await add()).toBe('400 M_THREEPID_AUTH_FAILED');
  expect(server.node.views.position).toBe(before);

  const clicks = await Promise.all([page.submit(), page.submit()]);
  expect(clicks.filter(({ status }) => status === 200)).toHaveLength(1);
  expect((await openPage(link)).status).toBe(410);
  await server.restart({ deleteViews: true });
  expect(await add({ auth: undefined })).toBe('401 undefined');
  expect(await add({ client_secret: 'another' })).toBe('400 M_THREEPID_AUTH_FAILED');
  expect(await add()).toBe('200 undefined');
  expect(await addressesOf(user)).toEqual([address]);
  expect(await logsIn(address.toUpperCase(), PASSWORD)).toBe(200);
  expect(await refusal(ADD, asking(address))).toBe('400 M_THREEPID_IN_USE');

  await (await server.register()).post('/account/3pid/delete', { medium: 'email', address });
  expect(await addressesOf(user)).toEqual([address]);
  await user.post('/account/3pid/delete', { medium: 'email', address: address.toUpperCase() });
  expect([await add(), await logsIn(address, PASSWORD)]).toEqual(['400 M_THREEPID_AUTH_FAILED', 403]);

  const secrets = [creds.sid, creds.client_secret, new URL(link).searchParams.get('token')];
  for await (const { erasable, ...permanent } of readRecords(server.node.log)) {
    for (const text of [...secrets, address]) expect(JSON.stringify(permanent)).not.toContain(text);
    for (const text of secrets) expect(erasable ?? '').not.toContain(text);
  }
});

test('a client resets a password once, and what was confirmed for something else does not', async () => {
  const other = await ask(ADD, 'rita@example.org');
  await confirm(other.link);
  const user = await userWith('rita@example.org');
  const reset = (auth) => server.anonymous().refusal('POST', '/account/password', { new_password: 'new one', auth });
  expect(await refusal(RESET, asking('rıta@example.org'))).toBe('400 M_THREEPID_NOT_FOUND');
  const [first, second, third] = [
    await ask(RESET, 'RITA@example.org'),
    await ask(RESET, 'rita@example.org'),
    await ask(RESET, 'rita@example.org'),
  ];
  expect(smtp.to('rita@example.org')).toHaveLength(4);
  expect([await reset(other.auth), await reset(first.auth)]).toEqual(['401 M_UNAUTHORIZED', '401 M_UNAUTHORIZED']);
  await confirm(first.link);
  await confirm(second.link);
  expect(await reset(first.auth)).toBe('200 undefined');
  expect([await logsIn('rita@example.org', PASSWORD), await logsIn('rita@example.org', 'new one')]).toEqual([403, 200]);
  expect(await user.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
  expect([await reset(first.auth), await reset(second.auth)]).toEqual(['401 M_UNAUTHORIZED', '401 M_UNAUTHORIZED']);
  expect((await openPage(third.link)).status).toBe(400);
});

test('the forgotten-password page sets a password, unless the address has left the account', async () => {
  const user = await userWith('paul@example.org');
  const forgot = await openPage(`${server.url}/_matrix/engram/forgot`);
  const [known, unknown] = [
    await forgot.submit({ email: 'paul@example.org' }),
    await forgot.submit({ email: 'pia@example.org' }),
  ];
  expect(unknown.text.replace('pia@', 'paul@')).toBe(known.text);
  expect(smtp.to('pia@example.org')).toEqual([]);
  const page = await openPage(smtp.mails.at(-1).link);
  expect((await page.submit({ password: 'one', again: 'two' })).text).toContain('The two passwords differ');
  expect((await page.submit({ password: 'пароль', again: 'пароль' })).status).toBe(200);
  expect((await page.submit({ password: 'other', again: 'other' })).status).toBe(410);
  expect(await logsIn('paul@example.org', 'пароль')).toBe(200);

  await forgot.submit({ email: 'paul@example.org' });
  const late = await openPage(smtp.mails.at(-1).link);
  await user.post('/account/3pid/delete', { medium: 'email', address: 'paul@example.org' });
  expect((await late.submit({ password: 'other', again: 'other' })).status).toBe(400);
});

test('an account that only a provider opens gets no password by mail', async () => {
  await admin.request('PUT', '/_synapse/admin/v2/users/@sso:localhost', {
    threepids: [{ medium: 'email', address: 'sso@example.org' }],
    external_ids: [{ auth_provider: 'oidc-club', external_id: '1' }],
  });
  expect(await refusal(RESET, asking('sso@example.org'))).toBe('403 M_FORBIDDEN');
  const without = await TestServer.start({ email: smtp.settings, password_login: false });
  expect(await refusal(RESET, asking('rita@example.org'), without)).toBe('403 M_FORBIDDEN');
});

test('links and confirmations expire, and an unused address is released', async () => {
  const [early, late] = [await ask(REGISTER, 'early@example.org'), await ask(REGISTER, 'late@example.org')];
  skip(59);
  expect((await confirm(early.link)).status).toBe(200);
  const position = server.node.views.position;
  skip(2);
  expect((await openPage(late.link)).text).toContain('no longer works');
  skip(59);
  const account = { username: 'early', password: PASSWORD, auth: early.auth };
  expect(await server.anonymous().refusal('POST', '/register', account)).toBe('401 M_UNAUTHORIZED');
  await server.node.submit(endExpiredConfirmations, {});
  const released = [];
  for await (const { releases } of readRecords(server.node.log, position)) released.push(...releases);
  expect(released).toContain(position);
  vi.useRealTimers();
  await server.expectReplayToMatch();
});

test('bad requests, a refused recipient and a mail server that is down each get their own answer', async () => {
  const sent = smtp.mails.length;
  for (const bad of [
    { email: 'a@example.org\r\nBcc: b@example.org' },
    { email: 'a@example.org, b@example.org' },
    { next_link: 'file:///etc/passwd' },
  ]) {
    expect(await refusal(ADD, asking('a@example.org', bad))).toBe('400 M_INVALID_PARAM');
  }
  expect(await refusal(ADD, asking('unknown@example.org'))).toBe('403 M_THREEPID_DENIED');
  await userWith('down@example.org');
  await smtp.stop();
  const body = asking('retry@example.org');
  expect(await refusal(ADD, body)).toBe('503 M_UNKNOWN');
  const page = await (await openPage(`${server.url}/_matrix/engram/forgot`)).submit({ email: 'down@example.org' });
  expect([page.status, page.text]).toEqual([503, expect.stringContaining('the mail server is not working')]);
  await smtp.resume();
  expect(await Promise.all([refusal(ADD, body), refusal(ADD, body)])).toEqual(['200 undefined', '200 undefined']);
  expect(smtp.mails).toHaveLength(sent + 1);
  await refusal(ADD, { ...body, send_attempt: '2' });
  expect(smtp.mails).toHaveLength(sent + 2);
});

test('no odd value in any member is a fault of the server', async () => {
  const user = await server.register();
  const creds = { sid: 'a', client_secret: 'b' };
  const requests = {
    [`/${RESET}/email/requestToken`]: asking('nobody@example.org', { next_link: 'https://example.org/' }),
    '/account/3pid/delete': { medium: 'email', address: 'a@example.org' },
    '/account/3pid/add': creds,
  };
  const odd = [null, true, -1, 1e300, '', '\0', '@', '__proto__', 'é'.repeat(5000), [], {}, [[]], { sid: {} }];
  for (const value of odd) {
    const answers = [
      server.anonymous().request('POST', '/account/password', { auth: { type: STAGE, threepid_creds: value } }),
      server
        .anonymous()
        .request('POST', '/login', { type: 'm.login.password', password: 'x', medium: 'email', address: value }),
      openPage(`${server.url}/_matrix/engram/email?${new URLSearchParams({ token: String(value) })}`),
      ...Object.entries(requests).flatMap(([path, body]) =>
        Object.keys(body).map((member) => user.request('POST', path, { ...body, [member]: value })),
      ),
    ];
    expect((await Promise.all(answers)).filter(({ status }) => status >= 500)).toEqual([]);
  }
});

test('next_link is offered by its host, and never followed or run', async () => {
  const after = async (next_link) => (await confirm((await ask(ADD, 'n@example.org', { next_link })).link)).text;
  expect(await after('https://app.example/#/"><b>')).toMatch(
    /href="https:\/\/app.example\/#[^"<]*">Continue to app.example</,
  );
  expect(await after('javascript:alert(1)')).not.toContain('Continue');
});

test('a registration may come with an address, which only one account gets', async () => {
  const anyone = server.anonymous();
  expect((await anyone.request('POST', '/register', {})).body.flows).toEqual([
    { stages: ['m.login.dummy'] },
    { stages: [STAGE] },
  ]);
  const [first, second] = [await ask(REGISTER, 'twin@example.org'), await ask(REGISTER, 'twin@example.org')];
  for (const { link } of [first, second]) await confirm(link);
  const register = (username, { auth }) => anyone.refusal('POST', '/register', { username, password: PASSWORD, auth });
  expect([await register('twin1', first), await register('twin2', first), await register('twin2', second)]).toEqual([
    '200 undefined',
    '401 M_UNAUTHORIZED',
    '400 M_THREEPID_IN_USE',
  ]);
  expect(await anyone.get('/register/available?username=twin2')).toEqual({ available: true });
});

test('where an address is required beside a token, each step may be on another node', async () => {
  const [log, key] = [sharedFolderUrl(), newKey()];
  const config = {
    log,
    registration: 'token',
    public_base_url: 'https://chat.example.org/',
    email: { ...smtp.settings, required: true },
  };
  const start = (roles) => TestServer.start({ ...config, data_dir: folderWithKey(key) }, { roles });
  const [writer, a, b] = [await start(['writer', 'api']), await start(['api']), await start(['api'])];
  const { token } = await (await writer.registerAdmin()).post('/_synapse/admin/v1/registration_tokens/new');
  const account = { username: 'nia', password: PASSWORD, auth: { type: 'm.login.registration_token', token } };
  const { body } = await a.anonymous().request('POST', '/register', account);
  expect(body).toMatchObject({ flows: [{ stages: [account.auth.type, STAGE] }], completed: [account.auth.type] });

  const { creds, auth, link } = await ask(REGISTER, 'nia@example.org', {}, writer);
  expect(link).toMatch(/^https:\/\/chat\.example\.org\/_matrix\//);
  expect((await ask(REGISTER, 'nia@example.org', { client_secret: creds.client_secret }, b)).creds).toEqual(creds);
  expect(smtp.to('nia@example.org')).toHaveLength(1);
  expect((await confirm(link, a)).status).toBe(200);
  const made = await b.anonymous().post('/register', { auth: { ...auth, session: body.session } });
  expect(await addressesOf(on(a, b.anonymous().adopt(made)))).toEqual(['nia@example.org']);
});

describe('limits', () => {
  test('an optional address comes before the token, and is recorded for one session only', async () => {
    const gated = await TestServer.start({ email: smtp.settings, registration: 'token' });
    const { token } = await (await gated.registerAdmin()).post('/_synapse/admin/v1/registration_tokens/new');
    const { auth, link } = await ask(REGISTER, 'olga@example.org', {}, gated);
    await confirm(link);
    const begin = () => gated.anonymous().request('POST', '/register', { username: 'olga', password: PASSWORD, auth });
    const { completed, session } = (await begin()).body;
    const position = gated.node.views.position;
    expect([completed, (await begin()).status, gated.node.views.position]).toEqual([[STAGE], 403, position]);
    const made = await gated
      .anonymous()
      .post('/register', { auth: { type: 'm.login.registration_token', token, session } });
    expect(await addressesOf(gated.anonymous().adopt(made))).toEqual(['olga@example.org']);
  });

  test('mails are limited by recipient, however it is tagged, and requests by caller', async () => {
    const limited = await TestServer.start({ email: smtp.settings, rate_limits: true });
    const answers = [];
    for (let n = 0; n < 6; n++) answers.push(await refusal(ADD, asking(`Flood+${n}@example.org`), limited));
    expect(answers).toEqual([...Array(5).fill('200 undefined'), '429 M_LIMIT_EXCEEDED']);
    for (let n = 0; n < 15; n++) answers.push(await refusal(RESET, asking(`guess${n}@example.org`), limited));
    expect(answers.slice(-2)).toEqual(['400 M_THREEPID_NOT_FOUND', '429 M_LIMIT_EXCEEDED']);
  });

  test('strangers can leave only so many confirmations unused, and members can still reset', async () => {
    await userWith('member@example.org');
    const expiresMs = Date.now() + 60_000;
    const stranger = (n) => ({
      email: 's@example.org',
      sessionHash: `s${n}`,
      ticket: { ticketHash: `t${n}`, expiresMs },
    });
    await Promise.allSettled(Array.from({ length: 500 }, (_, n) => server.node.submit(confirmEmail, stranger(n))));
    expect((await confirm((await ask(ADD, 'more@example.org')).link)).status).toBe(503);
    expect((await confirm((await ask(RESET, 'member@example.org')).link)).status).toBe(200);
  });
});

test('the mail server gets the password of the URL, and a wrong configuration is explained', async () => {
  const onAuth = ({ username, password }, _session, done) => done(null, { user: `${username} ${password}` });
  const guarded = await MailServer.start({ authOptional: false, onAuth });
  const email = { smtp_url: `smtp://a%40b:p%2F%3F@127.0.0.1:${guarded.port}`, from: 'Клуб <no-reply@example.org>' };
  await refusal(ADD, asking('x@example.org'), await TestServer.start({ email }));
  expect(guarded.mails).toMatchObject([{ secure: true, user: 'a@b p/?', from: { value: [{ name: 'Клуб' }] } }]);
  expect(parseConfig({ email: { ...email, smtp_url: 'smtps://[::1]:65535' } }).email.smtp_url).toContain('65535');
  for (const [key, value] of [
    ['smtp_url', 'mail.example.org'],
    ['smtp_url', 'smtp://a:b/c@host'],
    ['smtp_url', 'smtp://host:65536'],
    ['from', 'nobody'],
  ]) {
    expect(() => parseConfig({ email: { ...email, [key]: value } })).toThrow(`"email.${key}" has a wrong value`);
  }
});
