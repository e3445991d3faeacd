import { Type } from '@sinclair/typebox';
import { forbidden } from '../../matrix/errors.js';
import { assertJoined } from '../../projections/read/joined.js';
import { Typing } from '../../services/sync/live/typing.js';
import { defineModule } from '../modules/module.js';

const DEFAULT_TIMEOUT_MS = 30_000;

export default defineModule(({ server, route }) => {
  // From the start, so that it hears what is typed on other nodes.
  const typists = server.service(Typing);

  route({
    method: 'PUT',
    path: '/_matrix/client/v3/rooms/:roomId/typing/:userId',
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    body: Type.Object({
      typing: Type.Boolean(),
      timeout: Type.Optional(Type.Union([Type.Integer({ minimum: 0 }), Type.Null()])),
    }),
    async handle({ params: { roomId, userId }, body, caller }) {
      if (userId !== caller.userId) throw forbidden('You cannot type for other users');
      await assertJoined(server.views, roomId, userId);
      typists.set({ roomId, userId, timeoutMs: body.typing ? body.timeout || DEFAULT_TIMEOUT_MS : 0 });
      return {};
    },
  });
});
