import { Type } from '@sinclair/typebox';
import { removeDevices } from '../../ingest/deciders/sessions.js';
import { missingParam } from '../../matrix/errors.js';
import { changeDevice, getDevice, listDevices } from '../../services/accounts/devices.js';
import { InteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { authMember, maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';
import { Reply, type UserCaller } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  const path = '/_matrix/client/v3/devices/:deviceId';

  async function remove(
    { caller: { userId, appServiceId }, ip }: { caller: UserCaller; ip: string },
    operation: string,
    { auth, devices }: { auth?: unknown; devices?: string[] | null },
  ): Promise<object> {
    const attempt = new InteractiveAuth(server, { operation, userId, ip, auth, params: { devices } });
    const deviceIds = attempt.params.devices;
    if (!deviceIds) throw missingParam('"devices" is missing');
    if (appServiceId === undefined) await attempt.requireUser();
    await server.submit(removeDevices, { userId, deviceIds });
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
    handle(request) {
      const { deviceId } = request.params;
      return remove(request, `remove the device ${deviceId}`, { auth: request.body.auth, devices: [deviceId] });
    },
  });
  route({
    method: 'POST',
    path: '/_matrix/client/v3/delete_devices',
    auth: 'user',
    body: Type.Object({ ...authMember, devices: maybe(Type.Array(Type.String(), { maxItems: 10_000 })) }),
    handle: (request) => remove(request, 'remove devices', request.body),
  });
});
