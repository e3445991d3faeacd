import { Type } from '@sinclair/typebox';
import {
  dehydrateDevice,
  noDehydratedDevice,
  removeDehydratedDevice,
} from '../../ingest/deciders/dehydrated-devices.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { forbidden, invalidParam } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { dehydratedDevices } from '../../projections/views/dehydrated-devices.js';
import { inbox } from '../../projections/views/to-device.js';
import { checkDevice } from '../../services/accounts/devices.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { checkIdentity, claimableKeys, claimableMembers, MAX_UPLOAD_BYTES } from '../http/key-uploads.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const MAX_EVENTS = 100;

/** Reading acknowledges nothing, so that a client which fails half way leaves every message for the next. */
async function waitingEvents(
  { views }: Homeserver,
  userId: string,
  deviceId: string,
  from: string | undefined,
  asked = MAX_EVENTS,
) {
  if ((await views.get(dehydratedDevices, [userId]))?.deviceId !== deviceId)
    throw forbidden('That is not your dehydrated device');
  if (from && !/^d\d{1,15}$/.test(from)) throw invalidParam('That token was not given by this route');
  const after = Number(from?.slice(1) ?? 0);
  const limit = Math.max(1, asked);
  const cells = await views.scan(inbox, {
    prefix: [userId, deviceId],
    after: [userId, deviceId, after],
    limit: limit + 1,
  });
  const page = cells.slice(0, limit);
  return {
    events: page.map(({ value }) => value),
    next: `d${page.at(-1)?.key[2] ?? after}`,
    hasMore: cells.length > limit,
  };
}

export default defineModule(({ server, route }) => {
  const path = '/_matrix/client/unstable/org.matrix.msc3814.v1/dehydrated_device';

  route({
    method: 'PUT',
    path,
    auth: 'user',
    rateLimit: 'general',
    maxBodyBytes: MAX_UPLOAD_BYTES,
    body: Type.Object({
      device_id: Type.String(),
      device_data: Type.Object({ algorithm: Type.String() }),
      initial_device_display_name: Type.Optional(Type.String()),
      device_keys: AnyObject,
      ...claimableMembers,
    }),
    async handle({ caller: { userId }, body }) {
      const [deviceId, displayName] = [body.device_id, body.initial_device_display_name];
      checkDevice(deviceId, displayName);
      const keysJson = canonicalJson(checkIdentity(body.device_keys, { userId, deviceId }));
      const dataJson = canonicalJson(body.device_data as JsonObject);
      await server.submit(dehydrateDevice, {
        userId,
        deviceId,
        displayName,
        dataJson,
        keysJson,
        ...claimableKeys(body),
      });
      return { device_id: deviceId };
    },
  });

  route({
    method: 'GET',
    path,
    auth: 'user',
    async handle({ caller: { userId } }) {
      const device = await server.views.get(dehydratedDevices, [userId]);
      if (!device) throw noDehydratedDevice();
      return { device_id: device.deviceId, device_data: parseJson(device.dataJson) };
    },
  });

  route({
    method: 'DELETE',
    path,
    auth: 'user',
    rateLimit: 'general',
    handle: async ({ caller: { userId } }) => ({ device_id: await server.submit(removeDehydratedDevice, { userId }) }),
  });

  route({
    method: 'GET',
    path: `${path}/:deviceId/events`,
    auth: 'user',
    async handle({ caller: { userId }, params: { deviceId }, query }) {
      const page = await waitingEvents(
        server,
        userId,
        deviceId,
        query.string('from'),
        query.integer('limit', MAX_EVENTS),
      );
      return { events: page.events, next_batch: page.hasMore ? page.next : undefined };
    },
  });

  // The proposal's earlier form, in which a client reads until a page is empty.
  route({
    method: 'POST',
    path: `${path}/:deviceId/events`,
    auth: 'user',
    body: Type.Object({ next_batch: Type.Optional(Type.String()) }),
    async handle({ caller: { userId }, params: { deviceId }, query, body }) {
      const page = await waitingEvents(server, userId, deviceId, body.next_batch, query.integer('limit', MAX_EVENTS));
      return { events: page.events, next_batch: page.next };
    },
  });
});
