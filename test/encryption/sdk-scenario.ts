import { ClientEvent, createClient, MatrixEvent, SyncState } from 'matrix-js-sdk';
import { expect, vi } from 'vitest';
import { enc } from '../support/client.js';
import { atEnd, eventually } from '../support/scratch.js';
import { ENCRYPTION } from './keys.js';

const PATIENCE_MS = 60_000;

export async function startSdk({ baseUrl, userId, deviceId, token }, secrets) {
  const getSecretStorageKey = async ({ keys }) => [Object.keys(keys)[0], secrets.recoveryKey.privateKey];
  const sdk = createClient({ baseUrl, userId, deviceId, accessToken: token, cryptoCallbacks: { getSecretStorageKey } });
  await sdk.initRustCrypto({ useIndexedDB: false });
  atEnd(() => sdk.stopClient());
  const prepared = new Promise((resolve) =>
    sdk.on(ClientEvent.Sync, (state) => state === SyncState.Syncing && resolve(0)),
  );
  await sdk.startClient();
  await prepared;
  return sdk;
}

export function silenceSdk() {
  for (const level of ['debug', 'log', 'info', 'warn', 'error']) vi.spyOn(console, level).mockImplementation(() => {});
  atEnd(() => vi.restoreAllMocks());
}

export const reads = (sdk, roomId, eventId, body) =>
  eventually(() => {
    const event = sdk.getRoom(roomId)?.findEventById(eventId);
    expect([event?.getWireType(), event?.getContent().body]).toEqual(['m.room.encrypted', body]);
  }, PATIENCE_MS);

/** Two users talk in an encrypted room. The first sets up cross-signing and a backup, and recovers on a new device. */
export async function talkAndRecover(first, second) {
  silenceSdk();
  const secrets = { recoveryKey: undefined };
  const [alice, bob] = [await startSdk(first, secrets), await startSdk(second, {})];
  const { room_id: roomId } = await alice.createRoom({ initial_state: [ENCRYPTION], invite: [second.userId] });
  await eventually(() => bob.getRoom(roomId)?.getMyMembership() === 'invite');
  await bob.joinRoom(roomId);
  for (const sdk of [alice, bob]) {
    await eventually(
      async () =>
        sdk.getRoom(roomId)?.getJoinedMemberCount() === 2 && (await sdk.getCrypto().isEncryptionEnabledInRoom(roomId)),
    );
  }
  const question = (await alice.sendTextMessage(roomId, 'Is this private?')).event_id;
  await reads(bob, roomId, question, 'Is this private?');
  const answer = (await bob.sendTextMessage(roomId, 'It is.')).event_id;
  await reads(alice, roomId, answer, 'It is.');

  const crypto = alice.getCrypto();
  secrets.recoveryKey = await crypto.createRecoveryKeyFromPassphrase();
  await crypto.bootstrapCrossSigning({ authUploadDeviceSigningKeys: (upload) => upload(null) });
  await crypto.bootstrapSecretStorage({
    setupNewKeyBackup: true,
    createSecretStorageKey: async () => secrets.recoveryKey,
  });
  const seenAsSigned = ({ userId, deviceId }) =>
    eventually(
      async () => (await bob.getCrypto().getDeviceVerificationStatus(userId, deviceId))?.signedByOwner === true,
      PATIENCE_MS,
    );
  await seenAsSigned(first);
  await eventually(async () => (await first.get('/room_keys/version')).count === 2, PATIENCE_MS);

  const added = await first.login();
  const recovered = await startSdk(added, secrets);
  await eventually(() => recovered.getCrypto().userHasCrossSigningKeys(first.userId, true));
  await recovered.getCrypto().bootstrapCrossSigning({});
  await recovered.getCrypto().loadSessionBackupPrivateKeyFromSecretStorage();
  await recovered.getCrypto().checkKeyBackupAndEnable();
  expect(await recovered.getCrypto().restoreKeyBackup()).toMatchObject({ total: 2 });
  const old = new MatrixEvent(await added.get(`/rooms/${enc(roomId)}/event/${enc(answer)}`));
  await recovered.decryptEventIfNeeded(old);
  expect(old.getContent().body).toBe('It is.');

  await seenAsSigned(added);
  await reads(recovered, roomId, (await bob.sendTextMessage(roomId, 'Welcome back.')).event_id, 'Welcome back.');
  for (const sdk of [alice, bob, recovered]) sdk.stopClient();
}
