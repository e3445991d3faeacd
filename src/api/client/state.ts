import { MatrixError, notFound } from '../../matrix/errors.js';
import { accessTo } from '../../projections/read/access.js';
import { accessToMembers } from '../../services/context/member-arrival.js';
import { sendState } from '../../services/rooms/actions.js';
import { delayEvent } from '../../services/rooms/delayed-events.js';
import { delayIn, timestampIn, viewerFor } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  for (const path of [
    '/_matrix/client/v3/rooms/:roomId/state/:type',
    '/_matrix/client/v3/rooms/:roomId/state/:type/:stateKey',
  ] as const) {
    route({
      method: 'PUT',
      path,
      auth: 'user',
      guests: true,
      refuseSuspended: true,
      rateLimit: 'message',
      needsBody: true,
      async handle({ params: { roomId, type, stateKey = '' }, query, body: content, caller }) {
        if (caller.guest && type === 'm.room.member' && stateKey !== caller.userId) {
          throw new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', "Guests cannot change other users' membership");
        }
        const event = { roomId, type, stateKey, content };
        const delayMs = delayIn(query);
        if (delayMs !== undefined)
          return { delay_id: await delayEvent(server, { ...event, userId: caller.userId, delayMs }) };
        return {
          event_id: await sendState(server, {
            ...event,
            sender: caller.userId,
            timestampMs: timestampIn(query, caller),
          }),
        };
      },
    });
    route({
      method: 'GET',
      path,
      auth: 'user',
      guests: true,
      async handle({ params: { roomId, type, stateKey = '' }, query, caller }) {
        const format = query.oneOf('format', ['content', 'event']);
        const viewer = viewerFor(server, caller);
        let event = await (await accessTo(viewer, roomId)).room.get(type, stateKey);
        if (type === 'm.room.member')
          event ??= await (await accessToMembers(server, viewer, roomId)).room.get(type, stateKey);
        if (!event) throw notFound('The room has no such state');
        return format === 'event'
          ? ((await viewer.present([event], { asState: true }))[0] as object)
          : event.pdu.content;
      },
    });
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/rooms/:roomId/state',
    auth: 'user',
    guests: true,
    async handle({ params, caller }) {
      const viewer = viewerFor(server, caller);
      return viewer.present(await (await accessToMembers(server, viewer, params.roomId)).room.state(), {
        asState: true,
      });
    },
  });
});
