import { enc, PASSWORD } from '../../support/client.js';
import { eventually } from '../../support/scratch.js';

const C = '/_matrix/client';
const byPassword = (user, password = PASSWORD) => ({
  type: 'm.login.password',
  identifier: { type: 'm.id.user', user },
  password,
});

export async function discovery(side) {
  const [anyone, user] = [side.speaker(), await side.user('curious')];
  for (const path of [
    `${C}/versions`,
    '/.well-known/matrix/client',
    '/login',
    '/password_policy',
    '/unheard_of',
    '/capabilities',
  ])
    await anyone.get(path);
  for (const path of ['/capabilities', '/voip/turnServer', `${C}/unstable/org.matrix.msc4143/rtc/transports`])
    await user.get(path);
  for (const prefix of ['r0', 'unstable', 'api/v1']) await user.get(`${C}/${prefix}/joined_rooms`);
  await user.put('/joined_rooms');
  await side.speaker('forged').get('/account/whoami');
  await user.post('/createRoom', '{');
  await user.post('/createRoom', '[]');
  await anyone.get('/_matrix/key/v2/server');
  await anyone.get('/_matrix/key/v2/server/ed25519:x');
  await anyone.get(`/_matrix/key/v2/query/${side.other.name}`);
  await anyone.post('/_matrix/key/v2/query', { server_keys: { [side.other.name]: {} } });
  await anyone.get(`/_matrix/key/v2/query/${side.other.name}/ed25519:x`);
}

export async function registration(side) {
  const anyone = side.speaker();
  await anyone.get('/register/available?username=fresh');
  const { session } = await anyone.post('/register', {
    username: 'Fresh',
    password: PASSWORD,
    initial_device_display_name: 'Телефон',
  });
  await anyone.post('/register', { auth: { session } });
  const auth = { type: 'm.login.dummy', session };
  await side
    .speaker()
    .adopt(await anyone.post('/register', { auth }))
    .get('/account/whoami');
  await anyone.post('/register', { auth });
  await anyone.post('/register', { auth: { ...auth, session: 'unknown' } });
  for (const username of ['fresh', 'no spaces', '_irc_taken']) {
    await anyone.get(`/register/available?username=${enc(username)}`);
    await anyone.post('/register', { username, password: PASSWORD });
  }
  await anyone.get('/register/available');
  await anyone.post('/register', { username: 'weak', password: 'a' });
  const dummy = { password: PASSWORD, auth: { type: 'm.login.dummy' } };
  await anyone.post('/register', { ...dummy, username: 'silent', inhibit_login: true });
  await anyone.post('/register', { ...dummy, username: 'refreshing', refresh_token: true });
  await anyone.get(`${C}/v1/register/m.login.registration_token/validity?token=none`);
  const guest = side.speaker().adopt(await anyone.post('/register?kind=guest'));
  await guest.get('/account/whoami');
  await guest.post('/createRoom');
  await guest.sync();
}

export async function sessions(side) {
  const [anyone, [user, other]] = [side.speaker(), await side.users('sam', 'sue')];
  const logIn = async (extra = {}) =>
    side.speaker().adopt(await anyone.post('/login', { ...byPassword('sam'), ...extra }));
  for (const body of [
    byPassword('sam', 'wrong'),
    byPassword('nobody'),
    { type: 'm.login.unknown' },
    { type: 'm.login.token', token: 'forged' },
  ])
    await anyone.post('/login', body);
  await anyone.post('/login', { type: 'm.login.password', user: 'SAM', password: PASSWORD, device_id: 'OLD' });
  const { refresh_token } = await anyone.post('/login', {
    ...byPassword('sam'),
    refresh_token: true,
    device_id: 'FRESH',
  });
  await anyone.post('/refresh', { refresh_token });
  await anyone.post('/refresh', { refresh_token: 'forged' });
  const { login_token: token } = await user.withPassword('POST', `${C}/v1/login/get_token`);
  for (const _ of ['once', 'twice']) await anyone.post('/login', { type: 'm.login.token', token, device_id: 'TOKEN' });

  await user.get('/devices/OLD');
  await user.put('/devices/OLD', { display_name: 'Laptop' });
  await user.get('/devices/OLD');
  await user.get('/devices');
  await user.get('/devices/NONE');
  await user.put('/devices/NONE', { display_name: 'x' });
  await user.withPassword('DELETE', '/devices/OLD', {}, 'wrong');
  await user.delete('/devices/OLD', { auth: byPassword(other.userId) });
  await user.withPassword('DELETE', '/devices/OLD');
  await user.withPassword('POST', '/delete_devices', { devices: ['TOKEN', 'NONE'] });
  await user.get(`/admin/whois/${user.userId}`);
  await user.get(`/admin/whois/${other.userId}`);
  for (const state of ['lock', 'suspend']) {
    await user.get(`${C}/v1/admin/${state}/${other.userId}`);
    await user.put(`${C}/v1/admin/${state}/${other.userId}`, { locked: true, suspended: true });
  }
  await user.post(`/user/${user.userId}/openid/request_token`);
  await user.post(`/user/${other.userId}/openid/request_token`);

  const leaving = await logIn();
  await leaving.post('/logout');
  await leaving.get('/account/whoami');
  await user.withPassword('POST', '/account/password', { new_password: PASSWORD });
  await user.post('/account/password', { new_password: 'a' });
  await (await logIn()).post('/logout/all');
  await other.withPassword('POST', '/account/deactivate', { erase: true });
  await anyone.post('/login', byPassword('sue'));
  await anyone.get(`/profile/${other.userId}`);
}

export async function addresses(side) {
  const [anyone, user] = [side.speaker(), await side.user('addressless')];
  const email = { medium: 'email', address: 'a@example.org' };
  await user.get('/account/3pid');
  await user.post('/account/3pid/delete', email);
  await user.post('/account/3pid/unbind', email);
  await user.post('/account/3pid');
  await user.post('/account/3pid/bind');
  await user.post('/account/3pid/add');
  for (const area of ['register', 'account/password', 'account/3pid']) {
    await anyone.post(`/${area}/email/requestToken`, { client_secret: 's', email: email.address, send_attempt: 1 });
    if (area !== 'account/password')
      await anyone.post(`/${area}/msisdn/requestToken`, {
        client_secret: 's',
        country: 'GB',
        phone_number: '07700900000',
        send_attempt: 1,
      });
  }
  await anyone.post('/login', { ...byPassword(''), identifier: { type: 'm.id.thirdparty', ...email } });
}

export async function profiles(side) {
  const [user, other] = await side.users('pat', 'pam');
  const profile = `/profile/${user.userId}`;
  for (const field of ['', '/displayname', '/avatar_url', '/org.example.pet']) await other.get(profile + field);
  await user.put(`${profile}/displayname`, { displayname: 'Пат 🐈' });
  await user.put(`${profile}/avatar_url`, { avatar_url: 'mxc://example.org/cat' });
  await user.put(`${profile}/org.example.pet`, { 'org.example.pet': { legs: 4 } });
  await other.put(`${profile}/displayname`, { displayname: 'Stolen' });
  await user.put(`${profile}/displayname`, {});
  for (const field of ['', '/displayname', '/avatar_url', '/org.example.pet']) await other.get(profile + field);
  await other.get(`/profile/@nobody:${side.name}`);
  await other.get(`/profile/@nobody:${side.name}/displayname`);

  const unstable = `${C}/unstable/uk.tcpip.msc4133${profile}`;
  await user.put(`${unstable}/m.tz`, { 'm.tz': 'Asia/Tokyo' });
  await other.get(`${unstable}/m.tz`);
  await other.get(`${C}/unstable/uk.tcpip.msc4133${profile}`);
  await user.delete(`${unstable}/m.tz`);

  const roomId = await user.quietly.createRoom();
  await other.quietly.join(roomId);
  // A new Synapse fills its directory at the first event after it has set the directory up.
  await eventually(async () => {
    await user.quietly.setState(roomId, 'm.room.topic', { topic: crypto.randomUUID() });
    return (await other.quietly.post('/user_directory/search', { search_term: 'pam' })).results.length > 0;
  });
  for (const search_term of ['Пат', 'pam'])
    await other.until(({ results }) => results.length, 'POST', '/user_directory/search', { search_term });
  await other.post('/user_directory/search', { search_term: 'nobody', limit: 1 });
  await other.post('/user_directory/search');
  await other.get(`${C}/v1/mutual_rooms?user_id=${enc(user.userId)}`);
  await other.get(`${C}/unstable/uk.half-shot.msc2666/user/mutual_rooms?user_id=${enc(user.userId)}`);
  await other.post(`/users/${user.userId}/report`, { reason: 'spam' });
  await other.post(`/users/@nobody:${side.name}/report`, { reason: 'spam' });

  await other.get(`/presence/${user.userId}/status`);
  await user.put(`/presence/${user.userId}/status`, { presence: 'online', status_msg: 'Здесь' });
  await other.get(`/presence/${user.userId}/status`);
  await other.put(`/presence/${user.userId}/status`, { presence: 'online' });
  await user.put(`/presence/${user.userId}/status`, { presence: 'asleep' });

  for (const field of ['displayname', 'avatar_url', 'org.example.pet']) await user.delete(`${profile}/${field}`);
  for (const field of ['', '/displayname']) await other.get(profile + field);
}

export async function accountData(side) {
  const [user, other] = await side.users('dan', 'dot');
  const roomId = side.call('!own', await user.quietly.createRoom());
  const [own, inRoom] = [`/user/${user.userId}`, `/user/${user.userId}/rooms/${enc(roomId)}`];
  const { next_batch: since } = await user.quietly.sync();
  for (const base of [own, inRoom]) {
    await user.get(`${base}/account_data/org.example`);
    await user.put(`${base}/account_data/org.example`, { list: [1, null] });
    await user.get(`${base}/account_data/org.example`);
    await other.get(`${base}/account_data/org.example`);
    await user.put(`${base}/account_data/m.fully_read`, { event_id: '$x' });
    await user.put(`${base}/account_data/org.example.gone`, { soon: true });
    await user.delete(`${C}/unstable/org.matrix.msc3391${base}/account_data/org.example.gone`);
    await user.get(`${base}/account_data/org.example.gone`);
  }
  await user.get(`${inRoom}/tags`);
  await user.put(`${inRoom}/tags/m.favourite`, { order: 0.5 });
  await user.put(`${inRoom}/tags/u.later`);
  await user.delete(`${inRoom}/tags/u.never`);
  await user.get(`${inRoom}/tags`);
  await other.get(`${inRoom}/tags`);
  await user.sync({ since, filter: { presence: { types: [] } } });

  const { filter_id } = await user.post(`${own}/filter`, { room: { timeline: { limit: 1 } } });
  await user.get(`${own}/filter/${filter_id}`);
  await user.get(`${own}/filter/999`);
  await other.post(`${own}/filter`);
  await user.post(`${own}/filter`, { room: { timeline: { limit: 'many' } } });
}
