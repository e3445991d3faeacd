import { type Static, type TObject, Type } from '@sinclair/typebox';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { badJson, invalidParam, tooLarge } from '../../matrix/errors.js';
import { isObject, type JsonObject } from '../../matrix/json.js';
import { algorithmOf, type ClaimableKey, MAX_ONE_TIME_KEYS } from '../../projections/views/one-time-keys.js';
import { MapOf } from './key-schemas.js';
import { AnyObject } from './schemas.js';

const MAX_IDENTITY_BYTES = 16 * 1024;
const MAX_KEY_BYTES = 4096;
export const MAX_UPLOAD_BYTES = 512 * 1024;

const Keys = MapOf(Type.Union([Type.String(), AnyObject]));

/** The members of an upload that hold keys for others to claim. */
export const claimableMembers = { one_time_keys: Type.Optional(Keys), fallback_keys: Type.Optional(Keys) };

export function checkIdentity(
  keys: JsonObject,
  { userId, deviceId }: { userId: string; deviceId: string },
): JsonObject {
  if (!Array.isArray(keys.algorithms) || !isObject(keys.keys) || !isObject(keys.signatures))
    throw badJson('"device_keys" needs "algorithms", "keys" and "signatures"');
  if (keys.user_id !== userId || keys.device_id !== deviceId)
    throw badJson('"device_keys" must name this user and device');
  if (Buffer.byteLength(canonicalJson(keys)) > MAX_IDENTITY_BYTES)
    throw tooLarge(`"device_keys" may have ${MAX_IDENTITY_BYTES} bytes at most`);
  return { ...keys, unsigned: undefined };
}

function claimable(keys: Static<typeof Keys> = {}): ClaimableKey[] {
  const entries = Object.entries(keys);
  if (entries.length > MAX_ONE_TIME_KEYS)
    throw tooLarge(`A device may have ${MAX_ONE_TIME_KEYS} one-time keys at most`);
  return entries.map(([keyId, key]) => {
    if (!/^[^:]{1,64}:.{1,128}$/.test(keyId)) throw invalidParam('A key must be named "<algorithm>:<ID>"');
    const keyJson = canonicalJson(key);
    if (Buffer.byteLength(keyJson) > MAX_KEY_BYTES) throw tooLarge(`A key may have ${MAX_KEY_BYTES} bytes at most`);
    return { keyId, keyJson };
  });
}

export function claimableKeys(
  body: Static<TObject<typeof claimableMembers>>,
): Record<'keys' | 'fallbackKeys', ClaimableKey[]> {
  const keys = claimable(body.one_time_keys);
  const fallbackKeys = claimable(body.fallback_keys);
  if (new Set(fallbackKeys.map(algorithmOf)).size < fallbackKeys.length)
    throw invalidParam('A device has one fallback key for each algorithm');
  return { keys, fallbackKeys };
}
