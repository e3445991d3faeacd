import { Type } from '@sinclair/typebox';
import { forbidden, invalidParam } from '../../matrix/errors.js';
import { isUserId } from '../../matrix/identifiers.js';
import { SharedRooms } from '../../services/encryption/shared-rooms.js';
import { Presence } from '../../services/sync/live/presence.js';
import { MAX_STATUS_CHARACTERS, PRESENCE_STATES } from '../../services/sync/live/user-presence.js';
import { defineModule } from '../modules/module.js';

const PATH = '/_matrix/client/v3/presence/:userId/status';
/** How long a state lasts if the device does not sync. */
const LIFETIME_MS = 5 * 60_000;

export default defineModule(({ server, route }) => {
  const everyone = server.service(Presence);

  route({
    method: 'PUT',
    path: PATH,
    auth: 'user',
    guests: true,
    rateLimit: 'general',
    body: Type.Object({
      presence: Type.Union(PRESENCE_STATES.map((state) => Type.Literal(state))),
      status_msg: Type.Optional(Type.Union([Type.String({ maxLength: MAX_STATUS_CHARACTERS }), Type.Null()])),
    }),
    async handle({ params, body: { presence: state, status_msg }, caller: { userId, deviceId } }) {
      if (params.userId !== userId) throw forbidden("You cannot set other users' presence");
      const nowMs = Date.now();
      const activeMs = state === 'online' ? nowMs : undefined;
      await everyone.claim({
        userId,
        deviceId,
        state,
        activeMs,
        untilMs: nowMs + LIFETIME_MS,
        statusMsg: status_msg ?? '',
      });
      return {};
    },
  });

  route({
    method: 'GET',
    path: PATH,
    auth: 'user',
    guests: true,
    async handle({ params: { userId }, caller }) {
      if (!isUserId(userId)) throw invalidParam('That is not a user ID');
      const shared = server.service(SharedRooms);
      if (userId !== caller.userId && (await shared.within(await shared.of(caller.userId), [userId])).size === 0) {
        throw forbidden('You share no room with this user');
      }
      return everyone.users.get(userId)?.content() ?? { presence: 'offline' };
    },
  });
});
