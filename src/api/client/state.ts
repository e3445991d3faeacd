import { sendEvent } from '../../ingest/deciders/send.js';
import { forbidden, notFound } from '../../matrix/errors.js';
import { defineModule } from '../../modules/module.js';
import type { Room } from '../../room/room.js';
import { Viewer } from '../../room/viewer.js';

export default defineModule(({ server, route }) => {
  async function joinedRoom(roomId: string, userId: string): Promise<Room> {
    const room = await server.rooms.open(roomId);
    if (!room || (await room.membership(userId)) !== 'join') throw forbidden('You are not in this room');
    return room;
  }

  for (const path of [
    '/_matrix/client/v3/rooms/:roomId/state/:type',
    '/_matrix/client/v3/rooms/:roomId/state/:type/:stateKey',
  ] as const) {
    route({
      method: 'PUT',
      path,
      auth: 'user',
      rateLimit: 'message',
      needsBody: true,
      async handle({ params: { roomId, type, stateKey = '' }, body: content, caller }) {
        return { event_id: await server.submit(sendEvent, { roomId, type, stateKey, sender: caller.userId, content }) };
      },
    });
    route({
      method: 'GET',
      path,
      auth: 'user',
      async handle({ params: { roomId, type, stateKey = '' }, caller }) {
        const event = await (await joinedRoom(roomId, caller.userId)).get(type, stateKey);
        if (!event) throw notFound('The room has no such state');
        return event.pdu.content;
      },
    });
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/rooms/:roomId/state',
    auth: 'user',
    async handle({ params, caller }) {
      const state = await (await joinedRoom(params.roomId, caller.userId)).state();
      return new Viewer(server.rooms, caller.userId, caller.deviceId).present(state, { asState: true });
    },
  });
});
