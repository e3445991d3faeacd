import { ALGORITHM, crossSigningSet, passwordAuth, uploadIdentity } from '../../encryption/keys.js';
import { enc } from '../../support/client.js';
import { PICTURE } from './side.js';

const C = '/_matrix/client';

export async function media(side) {
  const [user, other] = await side.users('mia', 'moe');
  const upload = async (method, path, bytes, type) =>
    (await user.request(method, path, bytes, { 'content-type': type })).body.content_uri?.slice('mxc://'.length);
  const picture = await upload('POST', '/_matrix/media/v3/upload?filename=teal.png', PICTURE, 'image/png');
  const note = await upload('POST', '/_matrix/media/v1/upload', 'Ёж', 'text/plain');
  for (const base of [`${C}/v1/media`, '/_matrix/media/v3']) {
    await other.get(`${base}/config`);
    await other.get(`${base}/download/${picture}`);
    await other.get(`${base}/download/${note}/note.txt`);
    await other.get(`${base}/download/${side.name}/none`);
    await other.get(`${base}/thumbnail/${picture}?width=32&height=32&method=crop`);
    await other.get(`${base}/preview_url?url=${enc(side.web.url)}`);
    await other.get(`${base}/preview_url?url=${enc(`${side.web.url}/picture`)}`);
    await other.get(`${base}/preview_url`);
  }
  await other.get(`${C}/v1/media/thumbnail/${note}?width=32&height=32`);
  await other.get(`${C}/v1/media/thumbnail/${picture}`);
  await side.speaker().get(`${C}/v1/media/download/${picture}`);
  const reserved = (await user.post('/_matrix/media/v1/create')).content_uri.slice('mxc://'.length);
  await other.get(`${C}/v1/media/download/${reserved}?timeout_ms=1`);
  await other.request('PUT', `/_matrix/media/v3/upload/${reserved}`, 'mine', { 'content-type': 'text/plain' });
  for (const id of [reserved, reserved, `${side.name}/none`])
    await upload('PUT', `/_matrix/media/v3/upload/${id}`, 'late', 'text/plain');
}

export async function keyBackup(side) {
  const user = await side.user('becky');
  const backup = { algorithm: 'm.megolm_backup.v1.curve25519-aes-sha2', auth_data: { public_key: 'x' } };
  const key = { first_message_index: 0, forwarded_count: 0, is_verified: true, session_data: { ciphertext: 'x' } };
  await user.get('/room_keys/version');
  await user.put('/room_keys/keys?version=1', { rooms: {} });
  await user.post('/room_keys/version', {});
  await user.post('/room_keys/version', backup);
  const { version } = await user.post('/room_keys/version', backup);
  await user.put('/room_keys/keys?version=1', { rooms: {} });
  await user.put(`/room_keys/version/${version}`, backup);
  await user.put(`/room_keys/version/${version}`, { ...backup, version: '7' });
  await user.put('/room_keys/version/9', backup);
  for (const [path, body] of [
    ['', { rooms: { '!a:b': { sessions: { s: key } } } }],
    ['/!a:b', { sessions: { s: key } }],
    ['/!a:b/s', key],
  ]) {
    const keys = `/room_keys/keys${path}?version=${version}`;
    await user.get(keys);
    await user.put(keys, body);
    await user.get(keys);
    await user.get(`/room_keys/keys${path}?version=9`);
    await user.put(`/room_keys/keys${path}`, body);
    await user.delete(keys);
  }
  await user.get('/room_keys/version');
  for (const method of ['GET', 'DELETE', 'GET', 'DELETE']) await user.ok(method, `/room_keys/version/${version}`);
}

export async function keys(side) {
  const [user, other] = await side.users('kim', 'ken');
  await other.quietly.join(await user.quietly.createRoom());
  const { next_batch: from } = await other.quietly.sync();
  const query = () => other.post('/keys/query', { device_keys: { [user.userId]: [], [`@nobody:${side.name}`]: [] } });
  await query();
  await user.post('/keys/upload');
  const device = await uploadIdentity(user);
  const fallback_keys = { [`${ALGORITHM}:spare`]: { key: 'spare', fallback: true, signatures: {} } };
  await user.post('/keys/upload', {
    one_time_keys: { [`${ALGORITHM}:k0`]: { key: 'one', signatures: {} } },
    fallback_keys,
  });
  await user.post('/keys/upload', { one_time_keys: { [`${ALGORITHM}:k0`]: { key: 'another', signatures: {} } } });
  await other.post('/keys/upload', { device_keys: device.keys });
  for (const deviceId of ['KIM', 'KIM', 'NONE'])
    await other.post('/keys/claim', { one_time_keys: { [user.userId]: { [deviceId]: ALGORITHM } } });
  await other.post('/keys/query', { device_keys: { [user.userId]: 'KIM' } });

  const [first, second] = [crossSigningSet(user.userId), crossSigningSet(user.userId)];
  for (const name of ['master', 'self', 'user']) side.call(`ed25519:${name}`, second[name].signer.keyId);
  await user.post('/keys/device_signing/upload', { self_signing_key: first.self.key });
  await user.post(`${C}/unstable/keys/device_signing/upload`, first.body);
  await user.post('/keys/device_signing/upload', first.body);
  await user.post('/keys/device_signing/upload', { self_signing_key: second.self.key, auth: passwordAuth(user) });
  await user.withPassword('POST', '/keys/device_signing/upload', second.body);
  for (const { self } of [first, second])
    await user.post('/keys/signatures/upload', { [user.userId]: { KIM: self.signer.signJson(device.keys) } });
  await query();
  await user.post('/keys/query', { device_keys: { [user.userId]: [] } });
  const { next_batch: to } = await other.sync({ since: from, filter: { presence: { types: [] } } });
  await other.get(`/keys/changes?from=${from}&to=${to}`);
  await other.get('/keys/changes');

  const dehydrated = `${C}/unstable/org.matrix.msc3814.v1/dehydrated_device`;
  const device_keys = { user_id: user.userId, device_id: 'DRY', algorithms: [], keys: {}, signatures: {} };
  await user.get(dehydrated);
  await user.put(dehydrated, {
    device_id: 'DRY',
    initial_device_display_name: 'Dry',
    device_data: { algorithm: 'x' },
    device_keys,
  });
  await other.quietly.put('/sendToDevice/org.example/1', { messages: { [user.userId]: { DRY: { n: 1 } } } });
  for (const path of [dehydrated, `${dehydrated}/DRY/events`, '/devices/DRY']) await user.get(path);
  await user.post(`${dehydrated}/DRY/events`);
  for (const _ of ['once', 'twice']) await user.delete(dehydrated);
}
