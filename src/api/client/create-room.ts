import { Type } from '@sinclair/typebox';
import { upgradeRoom } from '../../ingest/deciders/upgrade.js';
import { isJoined } from '../../projections/read/joined.js';
import { untilMembersArrive } from '../../services/context/member-arrival.js';
import { createRoom } from '../../services/rooms/actions.js';
import { followUpgrade } from '../../services/rooms/upgrades.js';
import { routeWithTransactions } from '../http/repeated-requests.js';
import { noThirdPartyInvites, Visibility } from '../http/room-requests.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

// A room is made in one commit, which these keep within its size.
const MAX_INVITES = 200;
const MAX_INITIAL_EVENTS = 200;
const MAX_BODY_BYTES = 256 * 1024;

export default defineModule(({ server, route }) => {
  routeWithTransactions(
    { server, route },
    {
      method: 'POST',
      path: '/_matrix/client/v3/createRoom',
      auth: 'user',
      refuseSuspended: true,
      rateLimit: 'message',
      maxBodyBytes: MAX_BODY_BYTES,
      body: Type.Partial(
        Type.Object({
          room_version: Type.String(),
          preset: Type.Union([
            Type.Literal('private_chat'),
            Type.Literal('public_chat'),
            Type.Literal('trusted_private_chat'),
          ]),
          visibility: Visibility,
          room_alias_name: Type.String(),
          name: Type.String(),
          topic: Type.String(),
          invite: Type.Array(Type.String(), { maxItems: MAX_INVITES }),
          invite_3pid: Type.Array(AnyObject),
          is_direct: Type.Boolean(),
          creation_content: AnyObject,
          power_level_content_override: AnyObject,
          initial_state: Type.Array(
            Type.Object({ type: Type.String(), state_key: Type.Optional(Type.String()), content: AnyObject }),
            { maxItems: MAX_INITIAL_EVENTS },
          ),
        }),
      ),
      async handle({ body, caller }) {
        if (body.invite_3pid?.length) throw noThirdPartyInvites();
        return { room_id: await createRoom(server, caller, body) };
      },
    },
  );

  route({
    method: 'POST',
    path: '/_matrix/client/v3/rooms/:roomId/upgrade',
    auth: 'user',
    refuseSuspended: true,
    rateLimit: 'message',
    body: Type.Object({ new_version: Type.String(), additional_creators: Type.Optional(Type.Array(Type.String())) }),
    async handle({ params: { roomId }, body, caller }) {
      // The new room takes over the bans.
      if (await isJoined(server.views, roomId, caller.userId)) await untilMembersArrive(server, roomId);
      const upgrade = {
        roomId,
        sender: caller.userId,
        version: body.new_version,
        additionalCreators: body.additional_creators,
      };
      const successor = await server.submit(upgradeRoom, upgrade);
      await followUpgrade(server, caller.userId, successor);
      return { replacement_room: successor };
    },
  });
});
