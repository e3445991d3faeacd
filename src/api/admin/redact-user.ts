import { Type } from '@sinclair/typebox';
import { invalidParam } from '../../matrix/errors.js';
import { isUserId } from '../../matrix/identifiers.js';
import { UserRedactions } from '../../services/accounts/redact-user.js';
import { maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_LIMIT = 1000;

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_synapse/admin/v1/user/:userId/redact',
    auth: 'admin',
    body: Type.Object({
      rooms: Type.Array(Type.String()),
      reason: maybe(Type.String()),
      limit: maybe(Type.Integer({ minimum: 1 })),
    }),
    handle({ caller, params: { userId }, body }) {
      if (!isUserId(userId)) throw invalidParam('That is not a user ID');
      const [reason, limit] = [body.reason ?? undefined, body.limit ?? DEFAULT_LIMIT];
      const order = { userId, adminId: caller.userId, roomIds: body.rooms, reason, limit };
      return { redact_id: server.service(UserRedactions).start(order) };
    },
  });
  route({
    method: 'GET',
    path: '/_synapse/admin/v1/user/redact_status/:id',
    auth: 'admin',
    handle: ({ params }) => server.service(UserRedactions).status(params.id),
  });
});
