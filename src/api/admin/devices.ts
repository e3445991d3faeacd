import { Type } from '@sinclair/typebox';
import { removeDevices } from '../../ingest/deciders/sessions.js';
import { requireAccount } from '../../services/accounts/administration.js';
import { changeDevice, getDevice, listDevices, whois } from '../../services/accounts/devices.js';
import { maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  const path = '/_synapse/admin/v2/users/:userId/devices/:deviceId';

  async function remove(userId: string, deviceIds: string[]): Promise<object> {
    await server.submit(removeDevices, { userId, deviceIds });
    return {};
  }

  route({
    method: 'GET',
    path: '/_synapse/admin/v1/whois/:userId',
    auth: 'admin',
    async handle({ params: { userId } }) {
      await requireAccount(server, userId);
      return whois(server, userId);
    },
  });
  route({
    method: 'GET',
    path: '/_synapse/admin/v2/users/:userId/devices',
    auth: 'admin',
    async handle({ params: { userId } }) {
      await requireAccount(server, userId);
      const devices = await listDevices(server, userId);
      return { devices, total: devices.length };
    },
  });
  route({
    method: 'GET',
    path,
    auth: 'admin',
    handle: ({ params }) => getDevice(server, params.userId, params.deviceId),
  });
  route({
    method: 'PUT',
    path,
    auth: 'admin',
    body: Type.Object({ display_name: maybe(Type.String()) }),
    async handle({ params: { userId, deviceId }, body }) {
      await changeDevice(server, { userId, deviceId, displayName: body.display_name ?? undefined });
      return {};
    },
  });
  route({ method: 'DELETE', path, auth: 'admin', handle: ({ params }) => remove(params.userId, [params.deviceId]) });
  route({
    method: 'POST',
    path: '/_synapse/admin/v2/users/:userId/delete_devices',
    auth: 'admin',
    body: Type.Object({ devices: Type.Array(Type.String(), { maxItems: 10_000 }) }),
    handle: ({ params, body }) => remove(params.userId, body.devices),
  });
});
