import { Type } from '@sinclair/typebox';
import { sendToDevice } from '../../ingest/deciders/to-device.js';
import { invalidParam } from '../../matrix/errors.js';
import { isUserId } from '../../matrix/identifiers.js';
import { flatten } from '../../services/encryption/by-device.js';
import { MapOf } from '../http/key-schemas.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'PUT',
    path: '/_matrix/client/v3/sendToDevice/:type/:txnId',
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    maxBodyBytes: 4 * 1024 * 1024,
    body: Type.Object({ messages: MapOf(MapOf(AnyObject)) }),
    async handle({ caller: { userId: sender, deviceId }, params: { type, txnId }, body }) {
      if (!Object.keys(body.messages).every(isUserId)) throw invalidParam('"messages" must be keyed by user ID');
      const transaction = [sender, deviceId, type, txnId];
      await server.submit(sendToDevice, { sender, type, messages: flatten(body.messages), transaction });
      return {};
    },
  });
});
