import { Type } from '@sinclair/typebox';
import { uploadKeys } from '../../ingest/deciders/device-keys.js';
import { invalidParam } from '../../matrix/errors.js';
import { parseToken } from '../../projections/read/tokens.js';
import { claimAnyKeys } from '../../services/encryption/claim-keys.js';
import { deviceListChanges } from '../../services/encryption/device-lists.js';
import { queryKeys } from '../../services/encryption/query-keys.js';
import { deviceKeyCounts } from '../../services/encryption/sync.js';
import { KeyClaim, KeyQuery } from '../http/key-schemas.js';
import { checkIdentity, claimableKeys, claimableMembers, MAX_UPLOAD_BYTES } from '../http/key-uploads.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/upload',
    auth: 'user',
    guests: true,
    maxBodyBytes: MAX_UPLOAD_BYTES,
    body: Type.Object({
      device_keys: Type.Optional(Type.Union([AnyObject, Type.Null()])),
      ...claimableMembers,
    }),
    async handle({ caller, body }) {
      const { userId, deviceId } = caller;
      if (!deviceId) throw invalidParam('Keys belong to a device, and this request names none');
      const identity = body.device_keys ? checkIdentity(body.device_keys, caller) : undefined;
      const { keys: oneTimeKeys, fallbackKeys } = claimableKeys(body);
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
