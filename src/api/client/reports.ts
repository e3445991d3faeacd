import { Type } from '@sinclair/typebox';
import { fileReport } from '../../ingest/deciders/moderation.js';
import { invalidParam, notFound } from '../../matrix/errors.js';
import { isUserId } from '../../matrix/identifiers.js';
import { visibleEvent } from '../../projections/read/access.js';
import { accounts } from '../../projections/views/accounts.js';
import { memberships } from '../../projections/views/memberships.js';
import { viewerFor } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

const Reason = Type.String({ maxLength: 10_000 });

export default defineModule(({ server, route }) => {
  const reporting = { method: 'POST', auth: 'user', rateLimit: 'message' } as const;

  route({
    ...reporting,
    path: '/_matrix/client/v3/rooms/:roomId/report/:eventId',
    body: Type.Object({ reason: Type.Optional(Reason) }),
    async handle({ params: { roomId, eventId }, body: { reason }, caller }) {
      const own = await server.views.get(memberships, [caller.userId, roomId]);
      // Clients ignore a sender and report them in one step, so a member's ignore list must not hide the event here.
      const viewer = viewerFor(server, caller).ignoringNobody();
      const event = own?.membership === 'join' ? await visibleEvent(viewer, roomId, eventId) : undefined;
      if (!event) throw notFound('There is no such event, or you are not in its room');
      await server.submit(fileReport, { reporter: caller.userId, roomId, eventId, userId: event.pdu.sender, reason });
      return {};
    },
  });

  route({
    ...reporting,
    path: '/_matrix/client/v3/rooms/:roomId/report',
    body: Type.Object({ reason: Reason }),
    async handle({ params: { roomId }, body: { reason }, caller: { userId: reporter } }) {
      // An invite may be all that this server has of the room.
      const isKnown = (await server.rooms.open(roomId)) ?? (await server.views.get(memberships, [reporter, roomId]));
      if (!isKnown) throw notFound('There is no such room');
      await server.submit(fileReport, { reporter, roomId, reason });
      return {};
    },
  });

  route({
    ...reporting,
    path: '/_matrix/client/v3/users/:userId/report',
    body: Type.Object({ reason: Reason }),
    async handle({ params: { userId }, body: { reason }, caller }) {
      if (!isUserId(userId)) throw invalidParam('That is not a user ID');
      // The answer is the same for a user who does not exist, so that it does not tell who has an account.
      const mayExist = !server.isLocal(userId) || (await server.views.get(accounts, [userId]));
      if (mayExist) await server.submit(fileReport, { reporter: caller.userId, userId, reason });
      return {};
    },
  });
});
