import { Type } from '@sinclair/typebox';
import { setThreadSubscription } from '../../ingest/deciders/thread-subscriptions.js';
import { Verdict } from '../../log/generated/types.js';
import { invalidParam, MatrixError, missingParam, notFound } from '../../matrix/errors.js';
import { isEventId, isRoomId } from '../../matrix/identifiers.js';
import { relationOf, THREAD } from '../../matrix/relations.js';
import { visibleEvent } from '../../projections/read/access.js';
import { parseToken } from '../../projections/read/tokens.js';
import { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { threadSubscriptions } from '../../projections/views/thread-subscriptions.js';
import { subscriptionsBetween } from '../../services/sync/streams/thread-subscriptions.js';
import { defineModule } from '../modules/module.js';

function positionIn(text: string | undefined): number | undefined {
  const token = text === undefined ? undefined : parseToken(text);
  if (token?.kind === 'timeline') throw invalidParam('The token is not one of thread subscriptions or of sync');
  return token?.position;
}

export default defineModule(({ server, route }) => {
  if (!server.settings.thread_subscriptions) return;

  const find = async (userId: string, roomId: string, eventId: string): Promise<StoredEvent> => {
    if (!isRoomId(roomId) || !isEventId(eventId)) throw invalidParam('A room ID and an event ID are needed');
    const event = await visibleEvent(new Viewer(server.rooms, userId).ignoringNobody(), roomId, eventId);
    if (!event) throw notFound('There is no such event, or you may not see it');
    return event;
  };
  const path = '/_matrix/client/unstable/io.element.msc4306/rooms/:roomId/thread/:threadId/subscription';
  const write = { path, auth: 'user', rateLimit: 'general' } as const;

  route({
    method: 'GET',
    path,
    auth: 'user',
    async handle({ params: { roomId, threadId }, caller: { userId } }) {
      await find(userId, roomId, threadId);
      const held = await server.views.get(threadSubscriptions, [userId, roomId, threadId]);
      if (!held?.subscribed) throw notFound('You are not subscribed to this thread');
      return { automatic: held.automatic };
    },
  });

  route({
    ...write,
    method: 'PUT',
    body: Type.Object({ automatic: Type.Optional(Type.String()) }),
    async handle({ params: { roomId, threadId }, body: { automatic }, caller: { userId } }) {
      await find(userId, roomId, threadId);
      const cause = automatic === undefined ? undefined : await find(userId, roomId, automatic);
      const relation = cause && relationOf(cause.pdu.content);
      if (cause && (relation?.relType !== THREAD || relation.parentId !== threadId)) {
        throw new MatrixError(400, 'IO.ELEMENT.MSC4306.M_NOT_IN_THREAD', '"automatic" must name a reply in the thread');
      }
      const causeAt = cause && (cause.verdict === Verdict.ACCEPTED ? cause.position : 0);
      await server.submit(setThreadSubscription, { userId, roomId, threadId, subscribed: true, causeAt });
      return {};
    },
  });

  route({
    ...write,
    method: 'DELETE',
    async handle({ params: { roomId, threadId }, caller: { userId } }) {
      await find(userId, roomId, threadId);
      await server.submit(setThreadSubscription, { userId, roomId, threadId, subscribed: false });
      return {};
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/unstable/io.element.msc4308/thread_subscriptions',
    auth: 'user',
    async handle({ query, caller: { userId } }) {
      if (!query.oneOf('dir', ['b'])) throw missingParam('"dir" must be "b"');
      const limit = query.integer('limit', Number.MAX_SAFE_INTEGER);
      if (limit === 0) throw invalidParam('"limit" must be 1 or more');
      const through = positionIn(query.string('from')) ?? server.views.position;
      const range = { after: positionIn(query.string('to')) ?? 0, through, limit };
      const { changes, rest } = await subscriptionsBetween(server.views, userId, range);
      return { ...changes, end: rest };
    },
  });
});
