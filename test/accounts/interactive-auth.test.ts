import { beforeAll, expect, test } from 'vitest';
import { openAuthSession, recordStage } from '../../src/services/accounts/auth-session.js';
import { dummyStage, stageFailed } from '../../src/services/accounts/auth-stages.js';
import { InteractiveAuth } from '../../src/services/accounts/interactive-auth.js';
import { PASSWORD } from '../support/client.js';
import { TestServer } from '../support/server.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});

const sessionOf = async (client, method, path, body) => (await client.request(method, path, body)).body.session;
const dummy = (session) => ({ auth: { type: 'm.login.dummy', session } });
const byPassword = ({ userId }, session, password = PASSWORD) => ({
  auth: { type: 'm.login.password', identifier: { type: 'm.id.user', user: userId }, password, session },
});

test('a registration remembers its first request across a restart, and starting one writes nothing', async () => {
  const { position } = server.node.views;
  const first = { username: 'Android', password: PASSWORD, device_id: 'A', initial_device_display_name: 'Телефон' };
  const session = await sessionOf(server.anonymous(), 'POST', '/register', first);
  expect(server.node.views.position).toBe(position);
  expect(JSON.stringify(openAuthSession(server.node, session))).not.toContain(PASSWORD);
  await server.restart();
  const user = server.anonymous().adopt(await server.anonymous().post('/register', dummy(session)));
  expect(user.userId).toBe('@android:localhost');
  expect(await (await user.login()).get('/devices/A')).toMatchObject({ display_name: 'Телефон' });
});

test('a later request overrides what it repeats', async () => {
  const anyone = server.anonymous();
  const session = await sessionOf(anyone, 'POST', '/register', { username: 'draft', password: 'first thought' });
  const user = anyone.adopt(
    await anyone.post('/register', { username: 'final', password: PASSWORD, ...dummy(session) }),
  );
  expect((await user.login()).userId).toBe('@final:localhost');
});

test.each([{ username: 'retried' }, {}])('the session of %j registers once, however often it is sent', async (name) => {
  const anyone = server.anonymous();
  const session = await sessionOf(anyone, 'POST', '/register', { ...name, password: PASSWORD });
  const { user_id } = await anyone.post('/register', dummy(session));
  expect((await anyone.post('/register', dummy(session))).user_id).toBe(user_id);
  const guess = { username: user_id.slice(1).split(':')[0], password: PASSWORD };
  const other = await sessionOf(anyone, 'POST', '/register', {});
  expect(await anyone.refusal('POST', '/register', { ...guess, ...dummy(other) })).toBe('400 M_USER_IN_USE');
});

test('a session that is lost or empty makes no nameless account', async () => {
  const anyone = server.anonymous();
  expect(await anyone.refusal('POST', '/register', dummy('never given'))).toBe('400 M_UNKNOWN');
  const empty = await sessionOf(anyone, 'POST', '/register', {});
  expect(await anyone.refusal('POST', '/register', dummy(empty))).toBe('400 M_MISSING_PARAM');
});

test('a password change, a removal of devices and a deactivation remember their first request too', async () => {
  const user = await server.register();
  const [kept, removed] = [await user.login(), await user.login()];
  const inTwoSteps = async (path, body, password?) =>
    user.post(path, byPassword(user, await sessionOf(user, 'POST', path, body), password));
  await inTwoSteps('/delete_devices', { devices: [removed.deviceId] });
  await inTwoSteps('/account/password', { new_password: 'новый пароль', logout_devices: false });
  expect((await kept.get('/devices')).devices).toHaveLength(2);
  await inTwoSteps('/account/deactivate', { erase: true }, 'новый пароль');
  const admin = await server.registerAdmin();
  expect(await admin.get(`/_synapse/admin/v2/users/${user.userId}`)).toMatchObject({ erased: true });
});

test('a session serves one operation of one user, and stays the same after a wrong password', async () => {
  const [user, other] = [await server.register(), await server.register()];
  const session = await sessionOf(user, 'DELETE', '/devices/ONE', {});
  expect(await user.refusal('DELETE', '/devices/TWO', byPassword(user, session))).toBe('403 M_FORBIDDEN');
  expect(await other.refusal('DELETE', '/devices/ONE', byPassword(other, session))).toBe('403 M_FORBIDDEN');
  const { body } = await user.request('DELETE', '/devices/ONE', byPassword(user, session, 'wrong'));
  expect(body).toMatchObject({ errcode: 'M_FORBIDDEN', session, completed: [] });
});

const word = {
  type: 'word',
  check: async ({ auth }) => (auth.word === 'please' ? { said: auth.word } : Promise.reject(stageFailed('No'))),
};
const page = { type: 'page' };
const attempt = (flow, auth, params = {}) =>
  new InteractiveAuth(server.node, { operation: 'test', userId: '@a:localhost', ip: '::1', auth, params })
    .require([flow])
    .then(Object.fromEntries, (challenge) => challenge.toJSON());

test('stages add up over requests and restarts, only a proof is written, and they authorise once', async () => {
  const flow = [word, page, dummyStage];
  const { position } = server.node.views;
  const { session } = await attempt(flow, undefined);
  for (const type of ['word', 'page', 'm.login.dummy']) {
    expect((await attempt(flow, { session, type })).completed).toEqual([]);
  }
  expect(server.node.views.position).toBe(position);
  expect(await attempt(flow, { session, type: 'word', word: 'please' })).toMatchObject({
    session,
    completed: ['word'],
  });
  await recordStage(server.node, openAuthSession(server.node, session), 'page', { seen: true });
  await server.expectReplayToMatch();
  const last = () => attempt(flow, { session, type: 'm.login.dummy' });
  const passed = (await Promise.all([last(), last()])).filter((answer) => !answer.flows);
  expect(passed).toEqual([{ word: { said: 'please' }, page: { seen: true }, 'm.login.dummy': {} }]);
});

test('what was confirmed in a browser authorises nothing else, however large the request', async () => {
  const params = { keys: 'k'.repeat(10_000) };
  const { session } = await attempt([page], undefined, params);
  expect(session.length).toBeLessThan(1000);
  await recordStage(server.node, openAuthSession(server.node, session), 'page', {});
  expect((await attempt([page], { session }, { keys: 'others' })).completed).toEqual([]);
  expect(await attempt([page], { session }, params)).toEqual({ page: {} });
});
