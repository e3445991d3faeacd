import { type NewRecord, newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import {
  isCrossSigningKey,
  isSignedWith,
  KEY_USAGES,
  publicKeyOf,
  signingKeyOfDevice,
  withSignatures,
} from '../../matrix/cross-signing.js';
import { invalidParam, MatrixError, missingParam, notFound } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { type JsonObject, own, setOwn } from '../../matrix/json.js';
import { signaturesBy, signedText, verifyJson } from '../../matrix/signing.js';
import {
  type CrossSigningKeys,
  crossSigningKeys,
  deviceKeys,
  masterKeySignatures,
} from '../../projections/views/device-keys.js';
import type { Reader } from '../../store/reader.js';
import { appendInParts } from '../append-in-parts.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { lockLiveSession } from '../live-session.js';

const badSignature = (message: string): MatrixError => new MatrixError(400, 'M_INVALID_SIGNATURE', message);

const isSameKey = (one: JsonObject | undefined, other: JsonObject | undefined): boolean =>
  one !== undefined && other !== undefined && signedText(one) === signedText(other);

function keysRecord(userId: string, { master, self_signing, user_signing }: CrossSigningKeys): NewRecord {
  return newRecord('CrossSigningKeysSet', {
    userId,
    masterJson: master && canonicalJson(master),
    selfSigningJson: self_signing && canonicalJson(self_signing),
    userSigningJson: user_signing && canonicalJson(user_signing),
  });
}

interface KeysUpload {
  readonly userId: string;
  readonly keys: CrossSigningKeys;
  /** The user has just passed interactive authentication. */
  readonly authenticated: boolean;
}

/** False if the upload needs interactive authentication, which the first one and a repeated one do not. */
export const setCrossSigningKeys = defineCommand('cross_signing.set', async (decision, upload: KeysUpload) => {
  const { userId, keys } = upload;
  await lockLiveSession(decision, userId);
  const before = (await decision.views.get(crossSigningKeys, [userId])) ?? {};
  const fresh = KEY_USAGES.filter((usage) => keys[usage] && !isSameKey(keys[usage], before[usage]));
  if (fresh.length === 0) return true;
  if (before.master && !upload.authenticated) return false;

  const master = fresh.includes('master') ? keys.master : before.master;
  if (!master) throw missingParam('There is no master key');
  for (const usage of fresh) {
    const key = keys[usage] as JsonObject;
    if (!isCrossSigningKey(key, userId, usage)) throw invalidParam(`${usage}_key is not such a key of ${userId}`);
    if (usage !== 'master' && !isSignedWith(key, userId, master))
      throw badSignature(`${usage}_key is not signed with the master key`);
    if (await decision.views.get(deviceKeys, [userId, publicKeyOf(key) as string]))
      throw new MatrixError(403, 'M_FORBIDDEN', `${usage}_key has the ID of one of your devices`);
  }
  const underMaster = (usage: 'self_signing' | 'user_signing'): JsonObject | undefined =>
    [keys[usage], before[usage]].find((key) => key && isSignedWith(key, userId, master));
  const after = { master, self_signing: underMaster('self_signing'), user_signing: underMaster('user_signing') };
  decision.append(keysRecord(userId, after));
  return true;
});

/** The stored key with the signatures that are new in the upload, or undefined if none is. Each is checked. */
async function signOwnKey(
  userId: string,
  stored: JsonObject | undefined,
  uploaded: JsonObject,
  publicKeyFor: (keyName: string) => Promise<string | undefined> | string | undefined,
): Promise<JsonObject | undefined> {
  if (!stored) throw notFound('There is no such key');
  if (!isSameKey(stored, uploaded)) throw invalidParam('The signed key is not the one that the server has');
  const added: JsonObject = {};
  for (const [keyId, signature] of Object.entries(signaturesBy(uploaded, userId))) {
    if (own(signaturesBy(stored, userId), keyId) === signature) continue;
    const publicKey = await publicKeyFor(keyId.slice('ed25519:'.length));
    // Clients send the signatures of devices that have gone along with the new one.
    if (publicKey === undefined) continue;
    if (!verifyJson(uploaded, userId, keyId, publicKey)) throw badSignature(`The signature by ${keyId} is not valid`);
    setOwn(added, keyId, signature);
  }
  if (Object.keys(added).length > 0) return withSignatures(stored, userId, added);
  const given = Object.entries(signaturesBy(uploaded, userId));
  const isRepeat =
    given.length > 0 && given.every(([keyId, signature]) => own(signaturesBy(stored, userId), keyId) === signature);
  if (!isRepeat) throw badSignature('There is no signature by a key that may sign this one');
  return undefined;
}

async function signOwn(views: Reader, userId: string, name: string, key: JsonObject): Promise<NewRecord | undefined> {
  const keys = (await views.get(crossSigningKeys, [userId])) ?? {};
  if (name === publicKeyOf(keys.master)) {
    const master = await signOwnKey(userId, keys.master, key, async (deviceId) =>
      signingKeyOfDevice(await views.get(deviceKeys, [userId, deviceId]), deviceId),
    );
    return master && keysRecord(userId, { ...keys, master });
  }
  const signed = await signOwnKey(userId, await views.get(deviceKeys, [userId, name]), key, (keyName) =>
    keyName === publicKeyOf(keys.self_signing) ? keyName : undefined,
  );
  return signed && newRecord('DeviceKeysSet', { userId, deviceId: name, keysJson: canonicalJson(signed) });
}

async function signOther(
  { views, serverName }: Decision,
  userId: string,
  [targetUserId, masterKey, key]: SignedKey,
): Promise<NewRecord | undefined> {
  const local = serverOf(targetUserId) === serverName;
  const known = local ? (await views.get(crossSigningKeys, [targetUserId]))?.master : key;
  if (!isSameKey(known, key) || !isCrossSigningKey(key, targetUserId, 'master') || publicKeyOf(key) !== masterKey)
    throw notFound("That is not the user's master key");
  const signing = (await views.get(crossSigningKeys, [userId]))?.user_signing;
  if (!isSignedWith(key, userId, signing)) throw badSignature('The key is not signed with your user-signing key');
  const keyId = `ed25519:${publicKeyOf(signing)}`;
  const signature = signaturesBy(key, userId)[keyId] as string;
  if ((await views.get(masterKeySignatures, [userId, targetUserId]))?.signature === signature) return undefined;
  return newRecord('MasterKeySigned', { userId, targetUserId, masterKey, keyId, signature });
}

/** `name` is a device ID or a public master key. */
export type SignedKey = readonly [userId: string, name: string, key: JsonObject];

/** Returns the failures. */
export const addSignatures = defineCommand(
  'cross_signing.sign',
  async (decision, { userId, signed }: { userId: string; signed: readonly SignedKey[] }) => {
    await lockLiveSession(decision, userId);
    const records: NewRecord[] = [];
    const failures: [userId: string, name: string, error: JsonObject][] = [];
    for (const entry of signed) {
      const [target, name, key] = entry;
      try {
        const record = await (target === userId
          ? signOwn(decision.views, userId, name, key)
          : signOther(decision, userId, entry));
        if (record) records.push(record);
      } catch (error) {
        if (!(error instanceof MatrixError) || error.status >= 500) throw error;
        failures.push([target, name, error.toJSON()]);
      }
    }
    appendInParts(decision, records);
    return failures;
  },
);
