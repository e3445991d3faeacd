import { beforeAll, expect, test } from 'vitest';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { DEHYDRATED, dehydration, storeReadAndReplace } from './dehydration-scenario.js';
import { ENCRYPTION, sendToDevice, unreleased } from './keys.js';
import { reads, silenceSdk, startSdk } from './sdk-scenario.js';

let server;
beforeAll(async () => {
  server = await TestServer.start({ offer_dehydrated_devices: true });
});

test('a dehydrated device is stored, read and replaced', () => storeReadAndReplace(server));

test('clients are asked to make one only if the operator says so', async () => {
  const offer = async (one) => (await one.anonymous().get('/.well-known/matrix/client'))['org.matrix.msc3814'];
  expect([await offer(server), await offer(await TestServer.start())]).toEqual([true, undefined]);
});

test('a refused upload leaves the earlier device, and one with the same ID starts afresh', async () => {
  const user = await server.register();
  const good = dehydration(user, 'DRY');
  await user.put(DEHYDRATED, good);
  await sendToDevice(user, { userId: user.userId, deviceId: 'DRY' }, {});
  for (const bad of [
    dehydration(user, user.deviceId),
    dehydration(user, ''),
    dehydration({ userId: '@other:localhost' }, 'NEW'),
    { ...good, device_id: 'NEW' },
    { ...good, device_keys: undefined },
    { ...good, device_data: {} },
    { ...good, one_time_keys: { nameless: 'x' } },
  ]) {
    expect((await user.request('PUT', DEHYDRATED, bad)).status).toBe(400);
  }
  expect((await user.get(`${DEHYDRATED}/DRY/events`)).events).toHaveLength(1);
  await user.put(DEHYDRATED, good);
  expect((await user.get(`${DEHYDRATED}/DRY/events`)).events).toEqual([]);
  expect((await user.get(DEHYDRATED)).device_id).toBe('DRY');
  await server.expectReplayToMatch();
});

test('it goes with the other devices, and its data is released for erasure', async () => {
  const user = await server.register();
  await user.put(DEHYDRATED, dehydration(user, 'DRY'));
  expect(await unreleased(server, user.userId)).toContain('DeviceDehydrated');
  await user.post('/logout/all');
  expect(await (await user.login()).refusal('GET', DEHYDRATED)).toBe('404 M_NOT_FOUND');
  expect(await unreleased(server, user.userId)).not.toContain('DeviceDehydrated');
});

test('matrix-js-sdk reads what was sent while it had no other device', async () => {
  silenceSdk();
  const [first, friend] = [await server.register(), await server.register()];
  const roomId = await friend.createRoom({ initial_state: [ENCRYPTION] });
  await first.join(roomId);
  const secrets = { recoveryKey: undefined };
  const before = await startSdk(first, secrets);
  const crypto = before.getCrypto();
  secrets.recoveryKey = await crypto.createRecoveryKeyFromPassphrase();
  await crypto.bootstrapCrossSigning({ authUploadDeviceSigningKeys: (upload) => upload(null) });
  await crypto.bootstrapSecretStorage({ createSecretStorageKey: async () => secrets.recoveryKey });
  expect(await crypto.isDehydrationSupported()).toBe(true);
  await crypto.startDehydration();
  await before.logout(true);

  const sender = await startSdk(friend, {});
  await eventually(() => sender.getCrypto().isEncryptionEnabledInRoom(roomId));
  const { event_id } = await sender.sendTextMessage(roomId, 'While you were away');

  const after = await startSdk(await first.login(), secrets);
  await eventually(() => after.getCrypto().userHasCrossSigningKeys(first.userId, true));
  await after.getCrypto().bootstrapCrossSigning({});
  await after.getCrypto().startDehydration();
  await reads(after, roomId, event_id, 'While you were away');
  for (const sdk of [sender, after]) sdk.stopClient();
});
