import { previewState } from '../../projections/read/client-event.js';
import { answerJoin } from '../../services/federation/serve/join-answer.js';
import { admitMembership, offerTemplate } from '../../services/federation/serve/resident.js';
import { streamPdus } from '../../services/federation/serve/state.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  for (const membership of ['join', 'leave', 'knock'] as const) {
    route({
      method: 'GET',
      path: `/_matrix/federation/v1/make_${membership}/:roomId/:userId`,
      auth: 'server',
      handle({ params: { roomId, userId }, query, caller: { origin } }) {
        const versions = query.string('ver') === undefined ? ['1'] : query.all('ver');
        return offerTemplate(
          server,
          { origin, roomId, membership },
          userId,
          membership === 'leave' ? undefined : versions,
        );
      },
    });
  }
  for (const api of ['v1', 'v2'] as const) {
    route({
      method: 'PUT',
      path: `/_matrix/federation/${api}/send_join/:roomId/:eventId`,
      auth: 'server',
      async handle({ params: { roomId, eventId }, query, body, caller: { origin } }) {
        const omitMembers = api === 'v2' && query.boolean('omit_members') === true;
        const { room, event } = await admitMembership(server, { origin, roomId, membership: 'join' }, eventId, body);
        const { fields, lists } = await answerJoin(room, event, omitMembers);
        const answer = { fields: { origin: server.serverName, ...fields }, lists, wrapped: api === 'v1' };
        return new Reply(200, streamPdus(room, answer));
      },
    });
    route({
      method: 'PUT',
      path: `/_matrix/federation/${api}/send_leave/:roomId/:eventId`,
      auth: 'server',
      async handle({ params: { roomId, eventId }, body, caller: { origin } }) {
        await admitMembership(server, { origin, roomId, membership: 'leave' }, eventId, body);
        return api === 'v1' ? [200, {}] : {};
      },
    });
  }
  route({
    method: 'PUT',
    path: '/_matrix/federation/v1/send_knock/:roomId/:eventId',
    auth: 'server',
    async handle({ params: { roomId, eventId }, body, caller: { origin } }) {
      const { room } = await admitMembership(server, { origin, roomId, membership: 'knock' }, eventId, body);
      return { knock_room_state: (await previewState(room)).map(({ pdu }) => pdu) };
    },
  });
});
