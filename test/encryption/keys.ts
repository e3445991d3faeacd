import { randomBytes, randomUUID } from 'node:crypto';
import { SigningKey } from '../../src/matrix/signing.js';
import { PASSWORD } from '../support/client.js';

export const ALGORITHM = 'signed_curve25519';

export const oneTimeKeys = (count, prefix = 'k') =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [
      `${ALGORITHM}:${prefix}${index}`,
      { key: `${prefix}${index}`, signatures: {} },
    ]),
  );

export const ENCRYPTION = { type: 'm.room.encryption', state_key: '', content: { algorithm: 'm.megolm.v1.aes-sha2' } };

/** The body of a key upload, with keys that have the right form and no meaning. */
export const keyUpload = ({ userId, deviceId }, count = 0) => ({
  device_keys: {
    user_id: userId,
    device_id: deviceId,
    algorithms: ['m.olm.v1.curve25519-aes-sha2'],
    keys: { [`ed25519:${deviceId}`]: randomUUID() },
    signatures: {},
  },
  one_time_keys: oneTimeKeys(count),
  fallback_keys: { 'signed_curve25519:spare': { key: 'spare', fallback: true, signatures: {} } },
});

/** Uploads new identity keys. Returns them, and the device's signing key. */
export async function uploadIdentity(client) {
  const signer = new SigningKey(client.userId, `ed25519:${client.deviceId}`, randomBytes(32));
  const keys = signer.signJson({
    user_id: client.userId,
    device_id: client.deviceId,
    algorithms: ['m.olm.v1.curve25519-aes-sha2'],
    keys: { [signer.keyId]: signer.publicKey },
  });
  await client.post('/keys/upload', { device_keys: keys });
  return { keys, signer };
}

function crossSigningKey(userId, usage, signedBy?) {
  const seed = randomBytes(32);
  const { publicKey } = new SigningKey(userId, '', seed);
  const signer = new SigningKey(userId, `ed25519:${publicKey}`, seed);
  const key = { user_id: userId, usage: [usage], keys: { [signer.keyId]: publicKey } };
  return { signer, key: signedBy?.signer.signJson(key) ?? key };
}

export function crossSigningSet(userId) {
  const master = crossSigningKey(userId, 'master');
  const [self, user] = ['self_signing', 'user_signing'].map((usage) => crossSigningKey(userId, usage, master));
  return {
    master,
    self,
    user,
    body: { master_key: master.key, self_signing_key: self.key, user_signing_key: user.key },
  };
}

export const passwordAuth = ({ userId }) => ({
  type: 'm.login.password',
  identifier: { type: 'm.id.user', user: userId },
  password: PASSWORD,
});

export const queryKeys = (asker, { userId }) => asker.post('/keys/query', { device_keys: { [userId]: [] } });

/** The ID of the key that was handed out, if any. */
export async function claim(asker, { userId, deviceId }) {
  const answer = await asker.post('/keys/claim', { one_time_keys: { [userId]: { [deviceId]: ALGORITHM } } });
  return Object.keys(answer.one_time_keys[userId]?.[deviceId] ?? {})[0];
}

export const sendToDevice = (sender, { userId, deviceId }, content, txnId = randomUUID()) =>
  sender.put(`/sendToDevice/org.example.test/${txnId}`, { messages: { [userId]: { [deviceId]: content } } });

/** The types of the records whose erasable parts no later record has released. */
export async function unreleased(server, userId) {
  const { views } = server.node;
  const held = new Map();
  const end = views.position;
  for await (const records of views.follow(1, new AbortController().signal)) {
    for (const { type, body, position, erasable, releases } of records) {
      if (erasable !== undefined && body.userId === userId) held.set(position, type);
      for (const released of releases) held.delete(released);
    }
    if (records.at(-1).position >= end) break;
  }
  return [...held.values()];
}
