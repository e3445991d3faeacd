import { expect, test } from 'vitest';
import { enc, PASSWORD } from '../support/client.js';
import { MailServer, openPage } from '../support/mail.js';
import { TestServer } from '../support/server.js';
import { startSynapse } from '../support/synapse.js';

const STAGE = 'm.login.email.identity';
const FREE = { per_second: 10_000, burst_count: 10_000 };

/** The same requests to any server. Gives each answer, without what must differ: secrets, times and wording. */
async function story(server, smtp) {
  const answers = {};
  const [anyone, admin, user] = [server.anonymous(), await server.registerAdmin(), await server.register('ann')];
  const plain = (name, value) => {
    if (/^(sid|session|access_token|device_id|error|\w+_at)$/.test(name)) return typeof value;
    return typeof value === 'string' ? value.replace(server.name, 'SERVER') : value;
  };
  async function note(name, client, method, path, body?, members?) {
    const answer = await client.request(method, path, body);
    const kept = members ? Object.fromEntries(members.map((member) => [member, answer.body[member]])) : answer.body;
    answers[name] = { status: answer.status, body: JSON.parse(JSON.stringify(kept, plain)), mails: smtp.mails.length };
    return answer.body;
  }
  async function ask(name, prefix, email, more = {}) {
    const body = { email, client_secret: `secret-${prefix.at(-1)}`, send_attempt: 1, ...more };
    const { sid } = await note(name, anyone, 'POST', `/${prefix}/email/requestToken`, body);
    return { sid, client_secret: body.client_secret };
  }
  async function confirm() {
    const page = await openPage(smtp.mails.at(-1).link, server);
    if (page.text.includes('<form')) expect((await page.submit()).status).toBe(200);
  }
  const login = (name, address, password) => {
    const identifier = { type: 'm.id.thirdparty', medium: 'email', address };
    return note(name, anyone, 'POST', '/login', { type: 'm.login.password', identifier, password }, [
      'errcode',
      'user_id',
    ]);
  };

  await ask('bad secret', 'account/3pid', 'a@example.org', { client_secret: 'a b' });
  await ask('bad next link', 'account/3pid', 'a@example.org', { next_link: 'file:///a' });
  const creds = await ask('ask to add', 'account/3pid', 'Strauß@Example.org');
  expect(await ask('ask again', 'account/3pid', 'Strauß@Example.org')).toEqual(creds);
  expect(await ask('ask for another mail', 'account/3pid', 'strauss@example.org', { send_attempt: 2 })).toEqual(creds);
  const { session } = await note('add without a password', user, 'POST', '/account/3pid/add', creds);
  const auth = {
    type: 'm.login.password',
    identifier: { type: 'm.id.user', user: 'ann' },
    password: PASSWORD,
    session,
  };
  await note('add too early', user, 'POST', '/account/3pid/add', { ...creds, auth });
  await confirm();
  await note('add', user, 'POST', '/account/3pid/add', { ...creds, auth });
  await note('list', user, 'GET', '/account/3pid');
  await ask('add one in use', 'account/3pid', 'STRAUSS@example.org');
  await ask('register one in use', 'register', 'strauss@example.org');
  await login('log in', 'STRAUSS@example.org', PASSWORD);
  await login('log in as nobody', 'nobody@example.org', PASSWORD);

  await ask('reset for nobody', 'account/password', 'nobody@example.org');
  const reset = {
    type: STAGE,
    threepid_creds: await ask('ask to reset', 'account/password', 'strauss@example.org', { client_secret: 'r' }),
  };
  await note('reset without a stage', anyone, 'POST', '/account/password', { new_password: 'new' });
  await note('reset too early', anyone, 'POST', '/account/password', { new_password: 'new', auth: reset });
  await confirm();
  await note('reset', anyone, 'POST', '/account/password', { new_password: 'new', auth: reset, logout_devices: false });
  await login('log in after the reset', 'strauss@example.org', 'new');
  await note('unbind', user, 'POST', '/account/3pid/unbind', { medium: 'email', address: 'strauss@example.org' });
  await note('remove', user, 'POST', '/account/3pid/delete', { medium: 'email', address: 'Strauss@example.org' });
  await note('list none', user, 'GET', '/account/3pid');

  const account = { username: 'bob', password: PASSWORD };
  const begun = await note('begin to register', anyone, 'POST', '/register', account);
  const stage = {
    type: STAGE,
    threepid_creds: await ask('ask to register', 'register', 'bob@example.org'),
    session: begun.session,
  };
  await note('register too early', anyone, 'POST', '/register', { ...account, auth: stage });
  await confirm();
  await note('register', anyone, 'POST', '/register', { auth: stage });

  const userPath = (name) => `/_synapse/admin/v2/users/${enc(`@${name}:${server.name}`)}`;
  const shown = ['errcode', 'threepids', 'external_ids'];
  const external_ids = [{ auth_provider: 'oidc-club', external_id: 'a/b c' }];
  const threepids = [{ medium: 'email', address: 'Cy@example.org' }];
  await note('show a user', admin, 'GET', userPath('bob'), undefined, shown);
  await note('give both', admin, 'PUT', userPath('cy'), { threepids, external_ids }, shown);
  await note('give a taken ID', admin, 'PUT', userPath('bob'), { external_ids }, shown);
  for (const path of [
    'threepid/email/users/cy@example.org',
    'threepid/email/users/x@example.org',
    'threepid/msisdn/users/1',
    `auth_providers/oidc-club/users/${enc('a/b c')}`,
    'auth_providers/saml/users/x',
  ]) {
    await note(path, admin, 'GET', `/_synapse/admin/v1/${path}`);
  }
  await admin.post(`/_synapse/admin/v1/deactivate/${enc(`@cy:${server.name}`)}`, { erase: true });
  await note('show a deactivated user', admin, 'GET', userPath('cy'), undefined, shown);
  return answers;
}

test('addresses and external IDs get the answers that Synapse gives', async () => {
  const [ours, theirs] = [await MailServer.start(), await MailServer.start()];
  const synapse = await startSynapse({
    public_baseurl: 'http://127.0.0.1/',
    rc_3pid_validation: FREE,
    email: { smtp_host: '127.0.0.1', smtp_port: theirs.port, enable_tls: false, notif_from: theirs.settings.from },
  });
  const engram = await TestServer.start({ email: ours.settings });
  expect(await story(engram, ours)).toEqual(await story(synapse, theirs));
});
