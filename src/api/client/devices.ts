import { Type } from '@sinclair/typebox';
import { removeDevices } from '../../ingest/deciders/sessions.js';
import { changeDevice, getDevice, listDevices } from '../../services/accounts/devices.js';
import { requireInteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { authMember, maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';
import { Reply, type UserCaller } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  const path = '/_matrix/client/v3/devices/:deviceId';

  async function remove(caller: UserCaller, deviceIds: string[], auth: unknown): Promise<object> {
    await requireInteractiveAuth(server, caller, auth);
    await server.submit(removeDevices, { userId: caller.userId, deviceIds });
    return {};
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/devices',
    auth: 'user',
    guests: true,
    handle: async ({ caller }) => ({ devices: await listDevices(server, caller.userId) }),
  });
  route({
    method: 'GET',
    path,
    auth: 'user',
    guests: true,
    handle: ({ caller, params }) => getDevice(server, caller.userId, params.deviceId),
  });
  route({
    method: 'PUT',
    path,
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    body: Type.Object({ display_name: maybe(Type.String()) }),
    async handle({ caller: { userId, appServiceId }, params: { deviceId }, body }) {
      const displayName = body.display_name ?? undefined;
      const created = await changeDevice(server, {
        userId,
        deviceId,
        displayName,
        mayCreate: appServiceId !== undefined,
      });
      return new Reply(created ? 201 : 200, {});
    },
  });
  route({
    method: 'DELETE',
    path,
    auth: 'user',
    body: Type.Object(authMember),
    handle: ({ caller, params, body }) => remove(caller, [params.deviceId], body.auth),
  });
  route({
    method: 'POST',
    path: '/_matrix/client/v3/delete_devices',
    auth: 'user',
    body: Type.Object({ ...authMember, devices: Type.Array(Type.String(), { maxItems: 10_000 }) }),
    handle: ({ caller, body }) => remove(caller, body.devices, body.auth),
  });
});
