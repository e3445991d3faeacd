import { beforeAll, describe, expect, test } from 'vitest';
import { Client } from '../support/client.js';
import { serve, writeConfig } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import {
  ALGORITHM,
  claim,
  crossSigningSet,
  oneTimeKeys,
  passwordAuth,
  queryKeys,
  sendToDevice,
  unreleased,
  uploadIdentity,
} from './keys.js';

let server;
beforeAll(async () => {
  server = await TestServer.start();
});
const users = (count) => Promise.all(Array.from({ length: count }, () => server.register()));

describe('one-time keys', () => {
  test('every sync has the counts, an empty one too', async () => {
    const alice = await server.register();
    const first = await alice.sync();
    for (const sync of [first, await alice.sync({ since: first.next_batch })]) {
      expect(sync.device_one_time_keys_count).toEqual({ [ALGORITHM]: 0 });
      expect(sync.device_unused_fallback_key_types).toEqual([]);
    }
  });

  test('are handed out in order, and then the fallback key is', async () => {
    const [alice, bob] = await users(2);
    await alice.post('/keys/upload', { one_time_keys: oneTimeKeys(1, 'z'), fallback_keys: oneTimeKeys(1, 'f') });
    expect(await alice.post('/keys/upload', { one_time_keys: oneTimeKeys(1, 'a') })).toEqual({
      one_time_key_counts: { [ALGORITHM]: 2 },
    });
    expect((await alice.sync()).device_unused_fallback_key_types).toEqual([ALGORITHM]);
    for (const id of ['z0', 'a0', 'f0', 'f0']) expect(await claim(bob, alice)).toBe(`${ALGORITHM}:${id}`);
    await alice.post('/keys/upload', { fallback_keys: oneTimeKeys(1, 'f') });
    expect((await alice.sync()).device_unused_fallback_key_types).toEqual([]);
  });

  test('each is handed out once under concurrent claims, and a repeated upload brings none back', async () => {
    const [alice, bob] = await users(2);
    await alice.post('/keys/upload', { one_time_keys: oneTimeKeys(20) });
    const claimed = await Promise.all(Array.from({ length: 30 }, () => claim(bob, alice)));
    expect(claimed.filter(Boolean).sort()).toEqual(Object.keys(oneTimeKeys(20)).sort());
    await alice.post('/keys/upload', { one_time_keys: oneTimeKeys(20) });
    expect(await claim(bob, alice)).toBeUndefined();
  });

  test('each is handed out once across kill -9', async () => {
    const { file, url } = await writeConfig();
    let run = await serve(file);
    const alice = await Client.register(url);
    await alice.post('/keys/upload', { one_time_keys: oneTimeKeys(120) });
    const claimed = [];
    const claimAll = (onClaim = () => {}) =>
      Promise.allSettled(
        Array.from({ length: 4 }, async () => {
          for (let id = await claim(alice, alice); id; id = await claim(alice, alice)) {
            claimed.push(id);
            onClaim();
          }
        }),
      );
    for (const killAt of [20, 60]) {
      await claimAll(() => claimed.length >= killAt && run.stop('SIGKILL'));
      await run.exited;
      run = await serve(file);
    }
    await claimAll();
    expect(new Set(claimed).size).toBe(claimed.length);
    // Only a claim whose answer was cut off may lose its key.
    expect(claimed.length).toBeGreaterThanOrEqual(120 - 2 * 4);
  });

  test('malformed uploads and queries are refused, and store nothing', async () => {
    const [alice, bob] = await users(2);
    const { keys } = await uploadIdentity(bob);
    await alice.post('/keys/upload', { one_time_keys: { 'a:1': 'one' } });
    const refusal = (path, body) => alice.refusal('POST', `/keys/${path}`, body);
    expect(await refusal('upload', { device_keys: keys })).toBe('400 M_BAD_JSON');
    expect(await refusal('upload', { one_time_keys: { nocolon: 'x' } })).toBe('400 M_INVALID_PARAM');
    expect(await refusal('upload', { one_time_keys: { 'a:2': 'two', 'a:1': 'other' } })).toBe('400 M_INVALID_PARAM');
    expect(await refusal('upload', { one_time_keys: oneTimeKeys(501) })).toBe('413 M_TOO_LARGE');
    expect(await refusal('query', { device_keys: { [bob.userId]: { a: true } } })).toBe('400 M_BAD_JSON');
    expect(await refusal('claim', { one_time_keys: { 'a\nb': null } })).toBe('400 M_BAD_JSON');
    const counts = await alice.post('/keys/upload', '{"one_time_keys":{"__proto__:1":"x"}}');
    expect(Object.entries(counts.one_time_key_counts)).toEqual([
      [ALGORITHM, 0],
      ['a', 1],
      ['__proto__', 1],
    ]);
  });
});

describe('to-device messages', () => {
  test('repeating a token repeats them, and advancing it gives the rest at once and releases them', async () => {
    const [alice, bob] = await users(2);
    const { next_batch: since } = await bob.sync();
    for (let n = 0; n < 150; n++) await sendToDevice(alice, bob, { n });
    const numbers = (sync) => (sync.to_device?.events ?? []).map(({ content }) => content.n);
    const first = await bob.sync({ since });
    expect(first.to_device.events[0]).toEqual({ sender: alice.userId, type: 'org.example.test', content: { n: 0 } });
    expect(numbers(await bob.sync({ since }))).toEqual(numbers(first));
    const second = await bob.sync({ since: first.next_batch, timeout: 600_000 });
    expect([...numbers(first), ...numbers(second)]).toEqual([...Array(150).keys()]);
    expect(numbers(first)).toHaveLength(100);
    expect(numbers(await bob.sync({ since: second.next_batch }))).toEqual([]);
    expect(numbers(await bob.sync())).toEqual([]);
    expect(await unreleased(server, bob.userId)).not.toContain('ToDeviceQueued');
  });

  test('a star reaches every device, wakes their syncs, and a transaction ID is used once', async () => {
    const [alice, bob] = await users(2);
    const devices = [bob, await bob.login()];
    const tokens = await Promise.all(devices.map(async (device) => (await device.sync()).next_batch));
    const polls = devices.map((device, index) => device.sync({ since: tokens[index], timeout: 600_000 }));
    const send = () => sendToDevice(alice, { userId: bob.userId, deviceId: '*' }, { n: 1 }, 'same');
    await Promise.all([send(), send()]);
    await Promise.all(polls);
    await server.restart();
    await send();
    for (const device of devices) expect((await device.sync()).to_device.events).toHaveLength(1);
  });

  test('one request may hold more than a commit, and one message may not be huge', async () => {
    const [alice, bob] = await users(2);
    const messages = { [bob.userId]: { [bob.deviceId]: { text: 'x'.repeat(70_000) } } };
    expect(await alice.refusal('PUT', '/sendToDevice/t/1', { messages })).toBe('413 M_TOO_LARGE');
    const devices = await Promise.all(Array.from({ length: 19 }, () => bob.login()));
    await sendToDevice(alice, { userId: bob.userId, deviceId: '*' }, { text: 'x'.repeat(60_000) });
    for (const device of devices) expect((await device.sync()).to_device.events).toHaveLength(1);
  });

  test('a removed device takes its keys and messages with it', async () => {
    const [alice, bob] = await users(2);
    await uploadIdentity(bob);
    await bob.post('/keys/upload', { one_time_keys: oneTimeKeys(1) });
    await sendToDevice(alice, bob, {});
    expect(await unreleased(server, bob.userId)).toContain('ToDeviceQueued');
    await bob.post('/logout');
    expect((await queryKeys(alice, bob)).device_keys).toEqual({ [bob.userId]: {} });
    expect(await claim(alice, bob)).toBeUndefined();
    await eventually(async () => !(await unreleased(server, bob.userId)).includes('ToDeviceQueued'));
    const again = await bob.login({ device_id: bob.deviceId });
    expect((await again.sync()).to_device?.events ?? []).toEqual([]);
  });
});

test('device lists name those who join, change keys or leave, and nobody else', async () => {
  const [alice, bob, stranger] = await users(3);
  const rooms = [await alice.createRoom(), await alice.createRoom()];
  let since = (await alice.sync()).next_batch;
  const next = async (timeout = 0) => {
    const from = since;
    const sync = await alice.sync({ since, timeout });
    since = sync.next_batch;
    const lists = { changed: [], left: [], ...sync.device_lists };
    expect(await alice.get(`/keys/changes?from=${from}&to=${since}`)).toEqual(lists);
    return lists;
  };
  for (const roomId of rooms) await bob.join(roomId);
  expect(await next()).toEqual({ changed: [bob.userId], left: [] });
  await uploadIdentity(stranger);
  expect(await next()).toEqual({ changed: [], left: [] });
  const [woken] = await Promise.all([next(600_000), uploadIdentity(bob)]);
  expect(woken).toEqual({ changed: [bob.userId], left: [] });
  await bob.leave(rooms[0]);
  expect(await next()).toEqual({ changed: [], left: [] });
  await alice.leave(rooms[1]);
  expect(await next()).toEqual({ changed: [], left: [bob.userId] });
  await alice.join(rooms[1]);
  for (let n = 0; n < 40; n++) await uploadIdentity(stranger);
  expect((await next()).changed.sort()).toEqual([alice.userId, bob.userId].sort());
});

describe('cross-signing', () => {
  const UPLOAD = '/keys/device_signing/upload';

  test('only replacing keys needs interactive authentication', async () => {
    const alice = await server.register();
    const [first, second] = [crossSigningSet(alice.userId), crossSigningSet(alice.userId)];
    expect(await alice.refusal('POST', UPLOAD, { ...first.body, self_signing_key: second.self.key })).toBe(
      '400 M_INVALID_SIGNATURE',
    );
    await alice.post(UPLOAD, first.body);
    await alice.post(UPLOAD, first.body);
    expect((await alice.request('POST', UPLOAD, second.body)).status).toBe(401);
    await alice.post(UPLOAD, { master_key: second.master.key, auth: passwordAuth(alice) });
    const { master_keys, self_signing_keys } = await queryKeys(alice, alice);
    expect([master_keys, self_signing_keys]).toEqual([{ [alice.userId]: second.master.key }, {}]);
  });

  test("signatures are checked, and one on another user's key is shown to its signer alone", async () => {
    const [alice, bob] = await users(2);
    const [own, other] = [crossSigningSet(alice.userId), crossSigningSet(bob.userId)];
    await Promise.all([alice.post(UPLOAD, own.body), bob.post(UPLOAD, other.body)]);
    const device = await uploadIdentity(alice);
    const signedDevice = own.self.signer.signJson(device.keys);
    const signedMaster = device.signer.signJson(own.master.key);
    const signedOther = own.user.signer.signJson(other.master.key);
    const forged = { ...signedDevice, signatures: own.self.signer.signJson({}).signatures };
    const refused = await alice.post('/keys/signatures/upload', { [alice.userId]: { [alice.deviceId]: forged } });
    expect(refused.failures[alice.userId][alice.deviceId].errcode).toBe('M_INVALID_SIGNATURE');
    const accepted = await alice.post('/keys/signatures/upload', {
      [alice.userId]: { [alice.deviceId]: signedDevice, [own.master.signer.publicKey]: signedMaster },
      [bob.userId]: { [other.master.signer.publicKey]: signedOther },
    });
    expect(accepted).toEqual({ failures: {} });
    await alice.post('/keys/upload', { device_keys: device.keys });

    const seenByBob = await queryKeys(bob, alice);
    expect(seenByBob.device_keys[alice.userId][alice.deviceId]).toMatchObject(signedDevice);
    expect([seenByBob.master_keys[alice.userId], seenByBob.user_signing_keys]).toEqual([signedMaster, {}]);
    expect((await queryKeys(alice, bob)).master_keys[bob.userId]).toEqual(signedOther);
    expect((await queryKeys(bob, bob)).master_keys[bob.userId]).toEqual(other.master.key);
  });
});

describe('key backup', () => {
  const DETAILS = { algorithm: 'm.megolm_backup.v1.curve25519-aes-sha2', auth_data: { public_key: 'abc' } };
  const key = (is_verified, first_message_index, forwarded_count, session_data = {}) => ({
    is_verified,
    first_message_index,
    forwarded_count,
    session_data,
  });

  test('none is a 404, keys go only into the newest version, and numbers are not used again', async () => {
    const alice = await server.register();
    expect(await alice.refusal('GET', '/room_keys/version')).toBe('404 M_NOT_FOUND');
    for (const version of ['1', '2']) expect(await alice.post('/room_keys/version', DETAILS)).toEqual({ version });
    expect(await alice.request('PUT', '/room_keys/keys/!r/s?version=1', key(true, 0, 0))).toMatchObject({
      status: 403,
      body: { errcode: 'M_WRONG_ROOM_KEYS_VERSION', current_version: '2' },
    });
    await alice.put('/room_keys/version/1', { ...DETAILS, auth_data: { n: 1 } });
    await alice.ok('DELETE', '/room_keys/version/2');
    expect(await alice.get('/room_keys/version')).toMatchObject({ version: '1', count: 0, auth_data: { n: 1 } });
    expect(await alice.post('/room_keys/version', DETAILS)).toEqual({ version: '3' });
    expect(await alice.refusal('GET', '/room_keys/version/x')).toBe('404 M_NOT_FOUND');
  });

  test('the better key for a session is kept', async () => {
    const alice = await server.register();
    await alice.post('/room_keys/version', DETAILS);
    const path = '/room_keys/keys/!r/s?version=1';
    const rising = [key(false, 0, 0), key(true, 5, 0), key(true, 4, 9), key(true, 4, 8)];
    for (const [index, better] of rising.entries()) {
      const stored = await alice.put(path, better);
      for (const worse of rising.slice(0, index + 1)) expect(await alice.put(path, worse)).toEqual(stored);
      expect([stored.count, await alice.get(path)]).toEqual([1, better]);
    }
  });

  test('megabytes of keys are stored, and are released when they or the account go', async () => {
    const alice = await server.register();
    await alice.post('/room_keys/version', DETAILS);
    const sessions = Object.fromEntries(
      Array.from({ length: 1100 }, (_, n) => [`s${n}`, key(true, n, 0, { ciphertext: 'x'.repeat(1500) })]),
    );
    const rooms = { '!a': { sessions }, '!b': { sessions } };
    expect(await alice.put('/room_keys/keys?version=1', { rooms })).toMatchObject({ count: 2200 });
    expect(await alice.get('/room_keys/keys?version=1')).toEqual({ rooms });
    expect(await alice.ok('DELETE', '/room_keys/keys/!a?version=1')).toMatchObject({ count: 1100 });
    expect(await alice.get('/room_keys/keys/!a?version=1')).toEqual({ sessions: {} });
    const held = async () => (await unreleased(server, alice.userId)).filter((type) => type.startsWith('Backup'));
    expect(await held()).toHaveLength(1101);
    await alice.post('/account/deactivate', { auth: passwordAuth(alice) });
    await eventually(async () => (await held()).length === 0);
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
