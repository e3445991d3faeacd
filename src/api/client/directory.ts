import { Type } from '@sinclair/typebox';
import { setListing } from '../../ingest/deciders/directory.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { isWorldReadable } from '../../projections/read/access.js';
import { listings, OWN_NETWORK, roomAliases } from '../../projections/views/directory.js';
import { createAlias, deleteAlias, resolveAlias } from '../../services/rooms/aliases.js';
import { knownRoom } from '../../services/rooms/inventory.js';
import {
  type DirectoryQuery,
  publicRooms,
  remotePublicRooms,
  setPublished,
} from '../../services/rooms/public-rooms.js';
import { DirectoryBody, directoryQueryIn, Visibility } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';
import type { UserCaller } from '../modules/route.js';

export default defineModule(({ server, route }) => {
  const alias = { path: '/_matrix/client/v3/directory/room/:alias', rateLimit: 'general' } as const;
  route({
    ...alias,
    method: 'GET',
    auth: 'none',
    async handle({ params }) {
      const { roomId, servers } = await resolveAlias(server, params.alias);
      return { room_id: roomId, servers };
    },
  });
  route({
    ...alias,
    method: 'PUT',
    auth: 'user',
    refuseSuspended: true,
    body: Type.Object({ room_id: Type.String() }),
    handle: ({ params, body, caller }) => createAlias(server, params.alias, body.room_id, caller).then(() => ({})),
  });
  route({
    ...alias,
    method: 'DELETE',
    auth: 'user',
    refuseSuspended: true,
    handle: ({ params, caller }) => deleteAlias(server, params.alias, caller).then(() => ({})),
  });

  for (const version of ['v3', 'unstable/org.matrix.msc2432'] as const) {
    route({
      method: 'GET',
      path: `/_matrix/client/${version}/rooms/:roomId/aliases`,
      auth: 'user',
      rateLimit: 'general',
      async handle({ params: { roomId }, caller }) {
        const room = await server.rooms.open(roomId);
        const mayRead =
          room && (caller.admin || (await room.membership(caller.userId)) === 'join' || (await isWorldReadable(room)));
        if (!mayRead) throw forbidden('You are not in this room');
        return { aliases: (await server.views.get(roomAliases, [roomId])) ?? [] };
      },
    });
  }

  const listing = { path: '/_matrix/client/v3/directory/list/room/:roomId', rateLimit: 'general' } as const;
  route({
    ...listing,
    method: 'GET',
    auth: 'none',
    async handle({ params: { roomId } }) {
      await knownRoom(server, roomId);
      return { visibility: (await server.views.get(listings, [OWN_NETWORK, roomId])) ? 'public' : 'private' };
    },
  });
  route({
    ...listing,
    method: 'PUT',
    auth: 'user',
    refuseSuspended: true,
    body: Type.Object({ visibility: Type.Optional(Visibility) }),
    handle: ({ params, body, caller }) =>
      setPublished(server, params.roomId, body.visibility !== 'private', caller).then(() => ({})),
  });

  async function listInNetwork(
    {
      params: { networkId, roomId },
      caller: { appServiceId, userId },
    }: { params: { networkId: string; roomId: string }; caller: UserCaller },
    listed: boolean,
  ): Promise<object> {
    if (!appServiceId) throw forbidden("Only an application service lists rooms in a network's directory");
    await knownRoom(server, roomId);
    await server.submit(setListing, { roomId, userId, network: `${appServiceId}|${networkId}`, listed });
    return {};
  }
  const network = { path: '/_matrix/client/v3/directory/list/appservice/:networkId/:roomId', auth: 'user' } as const;
  route({
    ...network,
    method: 'PUT',
    body: Type.Object({ visibility: Type.Optional(Visibility) }),
    handle: (request) => listInNetwork(request, request.body.visibility !== 'private'),
  });
  route({ ...network, method: 'DELETE', handle: (request) => listInNetwork(request, false) });

  function search(name: string | undefined, query: DirectoryQuery, caller: UserCaller | undefined): Promise<object> {
    if (!name || name === server.serverName) return publicRooms(server, query);
    if (!caller) throw new MatrixError(401, 'M_MISSING_TOKEN', "Log in to see another server's directory");
    return remotePublicRooms(server, name, query);
  }
  const directory = { path: '/_matrix/client/v3/publicRooms', guests: true, rateLimit: 'general' } as const;
  route({
    ...directory,
    method: 'GET',
    auth: 'optional',
    handle: ({ query, caller }) => search(query.string('server'), directoryQueryIn(query), caller),
  });
  route({
    ...directory,
    method: 'POST',
    auth: 'user',
    body: DirectoryBody,
    handle: ({ query, body, caller }) => search(query.string('server'), body, caller),
  });
});
