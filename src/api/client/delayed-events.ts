import { Type } from '@sinclair/typebox';
import { notFound } from '../../matrix/errors.js';
import { listDelayedEvents, manageDelayedEvent } from '../../services/rooms/delayed-events.js';
import { defineModule } from '../modules/module.js';

const BASE = '/_matrix/client/unstable/org.matrix.msc4140/delayed_events';
const ACTIONS = ['send', 'cancel', 'restart'] as const;

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: BASE,
    auth: 'user',
    guests: true,
    handle: async ({ caller }) => ({ delayed_events: await listDelayedEvents(server, caller.userId) }),
  });

  route({
    method: 'GET',
    path: `${BASE}/:delayId`,
    auth: 'user',
    guests: true,
    async handle({ caller, params }) {
      const found = (await listDelayedEvents(server, caller.userId)).find((one) => one.delay_id === params.delayId);
      if (!found) throw notFound('There is no such delayed event');
      return found;
    },
  });

  // The delay ID is the credential, so that a client can hand it to a call's media server.
  const managing = { method: 'POST', auth: 'optional', guests: true, rateLimit: 'general' } as const;
  route({
    ...managing,
    path: `${BASE}/:delayId`,
    body: Type.Object({ action: Type.Union(ACTIONS.map((action) => Type.Literal(action))) }),
    handle: ({ params, body }) => manageDelayedEvent(server, params.delayId, body.action).then(() => ({})),
  });
  for (const action of ACTIONS) {
    route({
      ...managing,
      path: `${BASE}/:delayId/${action}`,
      handle: ({ params }) => manageDelayedEvent(server, params.delayId, action).then(() => ({})),
    });
  }
});
