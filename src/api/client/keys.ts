import { type Static, Type } from '@sinclair/typebox';
import { uploadKeys } from '../../ingest/deciders/device-keys.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { badJson, invalidParam, tooLarge } from '../../matrix/errors.js';
import { isObject, type JsonObject } from '../../matrix/json.js';
import { parseToken } from '../../projections/read/tokens.js';
import { algorithmOf, type ClaimableKey, MAX_ONE_TIME_KEYS } from '../../projections/views/one-time-keys.js';
import { claimAnyKeys } from '../../services/encryption/claim-keys.js';
import { deviceListChanges } from '../../services/encryption/device-lists.js';
import { queryKeys } from '../../services/encryption/query-keys.js';
import { deviceKeyCounts } from '../../services/encryption/sync.js';
import { KeyClaim, KeyQuery, MapOf } from '../http/key-schemas.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';
import type { UserCaller } from '../modules/route.js';

const MAX_IDENTITY_BYTES = 16 * 1024;
const MAX_KEY_BYTES = 4096;
const MAX_UPLOAD_BYTES = 512 * 1024;

const Keys = MapOf(Type.Union([Type.String(), AnyObject]));

function checkIdentity(keys: JsonObject, { userId, deviceId }: UserCaller): JsonObject {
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

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/upload',
    auth: 'user',
    guests: true,
    maxBodyBytes: MAX_UPLOAD_BYTES,
    body: Type.Object({
      device_keys: Type.Optional(Type.Union([AnyObject, Type.Null()])),
      one_time_keys: Type.Optional(Type.Union([Keys, Type.Null()])),
      fallback_keys: Type.Optional(Type.Union([Keys, Type.Null()])),
    }),
    async handle({ caller, body }) {
      const { userId, deviceId } = caller;
      if (!deviceId) throw invalidParam('Keys belong to a device, and this request names none');
      const identity = body.device_keys ? checkIdentity(body.device_keys, caller) : undefined;
      const oneTimeKeys = claimable(body.one_time_keys ?? undefined);
      const fallbackKeys = claimable(body.fallback_keys ?? undefined);
      if (new Set(fallbackKeys.map(algorithmOf)).size < fallbackKeys.length)
        throw invalidParam('A device has one fallback key for each algorithm');
      await server.submit(uploadKeys, { userId, deviceId, identity, oneTimeKeys, fallbackKeys });
      return { one_time_key_counts: (await deviceKeyCounts(server, caller)).oneTime };
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/query',
    auth: 'user',
    guests: true,
    body: KeyQuery,
    handle: ({ caller, body }) => queryKeys(server, caller.userId, body.device_keys, body.timeout),
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/claim',
    auth: 'user',
    guests: true,
    body: KeyClaim,
    handle: ({ body }) => claimAnyKeys(server, body.one_time_keys, body.timeout),
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/keys/changes',
    auth: 'user',
    guests: true,
    handle({ caller, query }) {
      const [from, to] = [parseToken(query.required('from')), parseToken(query.required('to'))];
      return deviceListChanges(server, caller.userId, from.position, to.position);
    },
  });
});
