import { Type } from '@sinclair/typebox';
import { createRoom } from '../../ingest/deciders/create-room.js';
import { defineModule } from '../../modules/module.js';
import { AnyObject } from '../http/schemas.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/createRoom',
    auth: 'user',
    rateLimit: 'message',
    body: Type.Object({
      room_version: Type.Optional(Type.String()),
      preset: Type.Optional(Type.String()),
      name: Type.Optional(Type.String()),
      initial_state: Type.Optional(
        Type.Array(Type.Object({ type: Type.String(), state_key: Type.Optional(Type.String()), content: AnyObject })),
      ),
    }),
    handle: async ({ body, caller }) => ({
      room_id: await server.submit(createRoom, { ...body, creator: caller.userId }),
    }),
  });
});
