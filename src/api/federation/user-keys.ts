import { invalidParam } from '../../matrix/errors.js';
import { crossSigningKeys, deviceListStreams } from '../../projections/views/device-keys.js';
import { claimLocalKeys } from '../../services/encryption/claim-keys.js';
import { keyedDevices, queryLocalKeys } from '../../services/encryption/query-keys.js';
import { KeyClaim, KeyQuery } from '../http/key-schemas.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  const withNames = server.settings.allow_device_name_lookup_over_federation;

  route({
    method: 'GET',
    path: '/_matrix/federation/v1/user/devices/:userId',
    auth: 'server',
    async handle({ params: { userId } }) {
      if (!server.isLocal(userId)) throw invalidParam('That user is not of this server');
      // Read first, so that the devices are never older than the number says.
      const streamId = (await server.views.get(deviceListStreams, [userId])) ?? 0;
      const devices = await keyedDevices(server.views, userId, withNames);
      const signing = await server.views.get(crossSigningKeys, [userId]);
      return {
        user_id: userId,
        stream_id: streamId,
        devices: devices.map(({ deviceId, displayName, keys }) => ({
          device_id: deviceId,
          device_display_name: displayName,
          keys,
        })),
        master_key: signing?.master,
        self_signing_key: signing?.self_signing,
      };
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/federation/v1/user/keys/query',
    auth: 'server',
    body: KeyQuery,
    handle: ({ body }) => queryLocalKeys(server, body.device_keys, withNames),
  });

  route({
    method: 'POST',
    path: '/_matrix/federation/v1/user/keys/claim',
    auth: 'server',
    body: KeyClaim,
    handle: async ({ body }) => ({ one_time_keys: await claimLocalKeys(server, body.one_time_keys) }),
  });
});
