import { randomUUID } from 'node:crypto';

export const ENCRYPTION = { type: 'm.room.encryption', state_key: '', content: { algorithm: 'm.megolm.v1.aes-sha2' } };

/** The body of a key upload, with keys that have the right form and no meaning. */
export const keyUpload = ({ userId, deviceId }, oneTimeKeys = 0) => ({
  device_keys: {
    user_id: userId,
    device_id: deviceId,
    algorithms: ['m.olm.v1.curve25519-aes-sha2'],
    keys: { [`ed25519:${deviceId}`]: randomUUID() },
    signatures: {},
  },
  one_time_keys: Object.fromEntries(
    Array.from({ length: oneTimeKeys }, (_, n) => [`signed_curve25519:${n}`, { key: `key ${n}`, signatures: {} }]),
  ),
  fallback_keys: { 'signed_curve25519:spare': { key: 'spare', fallback: true, signatures: {} } },
});

export const claimKey = (client, { userId, deviceId }) =>
  client.post('/keys/claim', { one_time_keys: { [userId]: { [deviceId]: 'signed_curve25519' } } });

export const sendToDevice = (client, { userId, deviceId }, content) =>
  client.put(`/sendToDevice/org.example.note/${randomUUID()}`, { messages: { [userId]: { [deviceId]: content } } });
