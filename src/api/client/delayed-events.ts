import { Type } from '@sinclair/typebox';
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
