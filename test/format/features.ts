import { claim, crossSigningSet, oneTimeKeys, passwordAuth, sendToDevice, uploadIdentity } from '../encryption/keys.js';
import { enc, PASSWORD } from '../support/client.js';
import { upload } from '../support/media.js';

const ADMIN = '/_synapse/admin/v1';
const DELAYED = '/_matrix/client/unstable/org.matrix.msc4140/delayed_events';

const text = (body, extra = {}) => ({ msgtype: 'm.text', body, ...extra });

async function withPassword(client, path, body = {}) {
  const { session } = (await client.request('POST', path, body)).body;
  return client.post(path, { ...body, auth: { ...passwordAuth(client), session } });
}

export async function useAccounts({ server, admin, alice, bob }, gateway) {
  const user = `/user/${enc(alice.userId)}`;
  for (const value of ['replaced', 'kept']) await alice.put(`${user}/account_data/org.example`, { value });
  await alice.put(`/profile/${enc(alice.userId)}/displayname`, { displayname: 'Alice Ä' });
  await alice.put(`/devices/${alice.deviceId}`, { display_name: 'Laptop' });
  await alice.put('/pushrules/global/content/word', { pattern: 'lighthouse', actions: ['notify'] });
  const { filter_id: filterId } = await alice.post(`${user}/filter`, { room: { timeline: { limit: 3 } } });
  const pusher = { app_id: 'app', app_display_name: 'App', device_display_name: 'Phone', lang: 'en' };
  const data = { url: `${gateway}/_matrix/push/v1/notify` };
  for (const pushkey of ['kept', 'removed'])
    await alice.post('/pushers/set', { ...pusher, kind: 'http', pushkey, data });
  await alice.post('/pushers/set', { app_id: 'app', pushkey: 'removed', kind: null });

  const anonymous = server.anonymous();
  const { login_token: token } = await withPassword(bob, '/_matrix/client/v1/login/get_token');
  const first = await anonymous.post('/login', { type: 'm.login.token', token, refresh_token: true });
  const { access_token } = await anonymous.post('/refresh', { refresh_token: first.refresh_token });
  const phone = server.anonymous().adopt({ ...first, access_token });
  await sendToDevice(alice, phone, { text: 'never read' });
  await phone.post('/logout');
  const puppet = await admin.post(`${ADMIN}/users/${enc(bob.userId)}/login`);
  await server.anonymous().adopt(puppet).post('/logout');

  for (const token of ['kept', 'deleted'])
    await admin.post(`${ADMIN}/registration_tokens/new`, { token, uses_allowed: 5 });
  await admin.ok('DELETE', `${ADMIN}/registration_tokens/deleted`);
  server.config.registration = 'token';
  await server.restart();
  const dave = { username: 'dave', password: PASSWORD };
  const { session } = (await anonymous.request('POST', '/register', dave)).body;
  const auth = { type: 'm.login.registration_token', token: 'kept', session };
  const { user_id: daveId } = await anonymous.post('/register', { ...dave, auth });
  await admin.put(`${ADMIN}/suspend/${enc(daveId)}`, { suspend: true });
  return { filterId, phone };
}

export async function useRooms({ server, alice, bob, carol }) {
  const main = await alice.createRoom({ name: 'Main', visibility: 'public', room_alias_name: 'main' });
  const path = `/rooms/${enc(main)}`;
  for (const client of [bob, carol]) await client.join(main);
  const root = await bob.send(main, 'The lighthouse is lit', 'm.room.message', 'root');
  const relation = (rel_type, extra = {}) => ({ 'm.relates_to': { rel_type, event_id: root, ...extra } });
  await alice.send(main, text('in a thread', relation('m.thread')));
  await alice.send(main, relation('m.annotation', { key: '👍' }), 'm.reaction');
  await bob.send(main, text('*', { 'm.new_content': text('The lighthouse is dark'), ...relation('m.replace') }));
  await alice.redact(main, await carol.send(main, 'a lighthouse that is redacted and erased'));
  await alice.post(`${path}/receipt/m.read/${enc(root)}`);
  await alice.put(`/user/${enc(alice.userId)}${path}/tags/m.favourite`, { order: 0.5 });
  await bob.send(main, text('a mention', { 'm.mentions': { user_ids: [alice.userId] } }));
  const alias = `/directory/room/${enc(`#gone:${server.name}`)}`;
  await alice.put(alias, { room_id: main });
  await alice.ok('DELETE', alias);
  for (const last of ['send', 'cancel']) {
    const later = `${path}/send/m.room.message/${last}?org.matrix.msc4140.delay=3600000`;
    const { delay_id } = await bob.put(later, text(`delayed, and then told to ${last}`));
    for (const action of ['restart', last]) await bob.post(`${DELAYED}/${delay_id}`, { action });
  }

  const old = await alice.createRoom({ room_version: '1', topic: 'The first room version' });
  await bob.join(old);
  await bob.leave(old);
  await bob.post(`/rooms/${enc(old)}/forget`);
  const { replacement_room: upgraded } = await alice.post(`/rooms/${enc(old)}/upgrade`, { new_version: '11' });
  return { root, rooms: { main, old, upgraded } };
}

export async function useKeys({ alice, bob }, room) {
  const [own, others] = [alice, bob].map(({ userId }) => crossSigningSet(userId));
  for (const client of [alice, bob]) await uploadIdentity(client);
  await alice.post('/keys/upload', { one_time_keys: oneTimeKeys(3), fallback_keys: oneTimeKeys(1, 'fallback') });
  await claim(bob, alice);
  await alice.post('/keys/device_signing/upload', own.body);
  await bob.post('/keys/device_signing/upload', others.body);
  const signed = own.user.signer.signJson(others.master.key);
  await alice.post('/keys/signatures/upload', { [bob.userId]: { [others.master.signer.publicKey]: signed } });
  await sendToDevice(alice, bob, { text: 'read' });
  await bob.sync({ since: (await bob.sync()).next_batch });

  const key = { first_message_index: 0, forwarded_count: 0, is_verified: true, session_data: { ciphertext: 'abc' } };
  for (const fate of ['deleted', 'kept']) {
    const backup = { algorithm: 'm.megolm_backup.v1', auth_data: { public_key: fate } };
    const { version } = await alice.post('/room_keys/version', backup);
    await alice.put(`/room_keys/keys/${enc(room)}/session?version=${version}`, key);
    if (fate === 'deleted') await alice.ok('DELETE', `/room_keys/version/${version}`);
  }
}

export async function useMedia({ admin, bob }) {
  const media = [];
  for (const fate of ['kept', 'quarantined', 'deleted'])
    media.push(await upload(bob, fate, 'text/plain', `${fate}.txt`));
  await admin.post(`${ADMIN}/media/quarantine/${media[1]}`);
  await admin.ok('DELETE', `${ADMIN}/media/${media[2]}`);
  await bob.post('/_matrix/media/v1/create');
  return media;
}

export async function useModeration({ admin, alice, bob, carol }, room, eventId) {
  for (const client of [bob, alice])
    await client.post(`/rooms/${enc(room)}/report/${enc(eventId)}`, { reason: 'rude' });
  const [report] = (await admin.get(`${ADMIN}/event_reports`)).event_reports;
  await admin.ok('DELETE', `${ADMIN}/event_reports/${report.id}`);
  const closed = await alice.createRoom({ name: 'Closed' });
  await admin.ok('DELETE', `${ADMIN}/rooms/${enc(closed)}`, { block: true });

  await withPassword(carol, '/account/deactivate', { erase: true });
  const erin = `/_synapse/admin/v2/users/${enc(alice.userId.replace('alice', 'erin'))}`;
  await admin.request('PUT', erin, { password: PASSWORD });
  await admin.put(erin, { deactivated: true });
  await admin.put(erin, { deactivated: false, password: PASSWORD });
  return closed;
}
