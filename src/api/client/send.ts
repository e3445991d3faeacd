import { Type } from '@sinclair/typebox';
import { sendEvent } from '../../ingest/deciders/send.js';
import { asString } from '../../matrix/json.js';
import { defineModule } from '../../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'PUT',
    path: '/_matrix/client/v3/rooms/:roomId/send/:type/:txnId',
    auth: 'user',
    guests: true,
    rateLimit: 'message',
    needsBody: true,
    async handle({ params: { roomId, type, txnId }, body: content, caller }) {
      const transaction = { deviceId: caller.deviceId, txnId, endpoint: `send/${type}` };
      const redacts = type === 'm.room.redaction' ? asString(content.redacts) : undefined;
      return {
        event_id: await server.submit(sendEvent, {
          roomId,
          type,
          sender: caller.userId,
          content,
          redacts,
          transaction,
        }),
      };
    },
  });

  route({
    method: 'PUT',
    path: '/_matrix/client/v3/rooms/:roomId/redact/:eventId/:txnId',
    auth: 'user',
    rateLimit: 'message',
    body: Type.Object({ reason: Type.Optional(Type.String()) }),
    async handle({ params: { roomId, eventId: redacts, txnId }, body: content, caller }) {
      const transaction = { deviceId: caller.deviceId, txnId, endpoint: `redact/${redacts}` };
      const request = { roomId, type: 'm.room.redaction', sender: caller.userId, content, redacts, transaction };
      return { event_id: await server.submit(sendEvent, request) };
    },
  });
});
