import { Type } from '@sinclair/typebox';
import { FULLY_READ } from '../../ingest/deciders/receipts.js';
import { invalidParam } from '../../matrix/errors.js';
import { PRIVATE_RECEIPT, PUBLIC_RECEIPT } from '../../projections/views/receipts.js';
import { markAsRead } from '../../services/sync/mark-read.js';
import { defineModule } from '../modules/module.js';

const TYPES = [FULLY_READ, PUBLIC_RECEIPT, PRIVATE_RECEIPT] as const;
const EventId = Type.Optional(Type.Union([Type.String(), Type.Null()]));

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/rooms/:roomId/receipt/:type/:eventId',
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    async handle({ params: { roomId, type, eventId }, body: { thread_id }, caller: { userId } }) {
      if (!TYPES.some((known) => known === type)) throw invalidParam(`A receipt's type is one of ${TYPES.join(', ')}`);
      const threadId = thread_id ?? '';
      if (typeof threadId !== 'string' || thread_id === '')
        throw invalidParam('"thread_id" must be "main" or an event ID');
      await markAsRead(server, { userId, roomId, threadId, marks: { [type]: eventId } });
      return {};
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/rooms/:roomId/read_markers',
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    body: Type.Object({ [FULLY_READ]: EventId, [PUBLIC_RECEIPT]: EventId, [PRIVATE_RECEIPT]: EventId }),
    async handle({ params: { roomId }, body, caller: { userId } }) {
      const marks = Object.fromEntries(TYPES.flatMap((type) => (body[type] ? [[type, body[type]]] : [])));
      await markAsRead(server, { userId, roomId, threadId: '', marks });
      return {};
    },
  });
});
