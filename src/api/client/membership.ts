import { Type } from '@sinclair/typebox';
import { sendEvent } from '../../ingest/deciders/send.js';
import { defineModule } from '../../modules/module.js';

export default defineModule(({ server, route }) => {
  const change = (roomId: string, sender: string, stateKey: string, membership: string): Promise<string> =>
    server.submit(sendEvent, { roomId, type: 'm.room.member', sender, stateKey, content: { membership } });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/join/:roomId',
    auth: 'user',
    async handle({ params: { roomId }, caller: { userId } }) {
      await change(roomId, userId, userId, 'join');
      return { room_id: roomId };
    },
  });
  route({
    method: 'POST',
    path: '/_matrix/client/v3/rooms/:roomId/leave',
    auth: 'user',
    async handle({ params, caller: { userId } }) {
      await change(params.roomId, userId, userId, 'leave');
      return {};
    },
  });
  for (const [action, membership] of Object.entries({ invite: 'invite', kick: 'leave', ban: 'ban' })) {
    route({
      method: 'POST',
      path: `/_matrix/client/v3/rooms/:roomId/${action}` as '/:roomId',
      auth: 'user',
      body: Type.Object({ user_id: Type.String() }),
      async handle({ params, body, caller }) {
        await change(params.roomId, caller.userId, body.user_id, membership);
        return {};
      },
    });
  }
});
