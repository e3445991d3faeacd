import { invalidParam } from '../../matrix/errors.js';
import { isRoomId, isUserId, serverOf } from '../../matrix/identifiers.js';
import { membershipOf } from '../../matrix/pdu.js';
import { isJoined } from '../../projections/read/joined.js';
import { roomJoined } from '../../projections/views/room-joined.js';
import { AppServices } from '../../services/appservice/registry.js';
import { untilMembersArrive } from '../../services/context/member-arrival.js';
import { joinedProfiles, joinedRoomIds, membersAt } from '../../services/rooms/members.js';
import { tokenIn, viewerFor } from '../http/room-requests.js';
import { defineModule } from '../modules/module.js';

const MEMBERSHIPS = ['join', 'invite', 'knock', 'leave', 'ban'];
const MUTUAL_ROOMS_PER_PAGE = 500;

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/v3/rooms/:roomId/members',
    auth: 'user',
    guests: true,
    async handle({ params, query, caller }) {
      const [only, except] = [query.oneOf('membership', MEMBERSHIPS), query.oneOf('not_membership', MEMBERSHIPS)];
      const viewer = viewerFor(server, caller);
      // The specification joins the two conditions with "or".
      const members = (await membersAt(server, viewer, params.roomId, tokenIn(query, 'at'))).filter((event) =>
        except ? membershipOf(event) !== except || only === except : !only || membershipOf(event) === only,
      );
      return { chunk: await viewer.present(members, { asState: true }) };
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/rooms/:roomId/joined_members',
    auth: 'user',
    async handle({ params, caller }) {
      const service = server.service(AppServices).all.find(({ id }) => id === caller.appServiceId);
      const mayAsk = (member: string): boolean => member === caller.userId || (service?.hasUser(member) ?? false);
      if (service || (await isJoined(server.views, params.roomId, caller.userId)))
        await untilMembersArrive(server, params.roomId);
      return { joined: await joinedProfiles(await server.rooms.open(params.roomId), mayAsk) };
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/joined_rooms',
    auth: 'user',
    handle: async ({ caller }) => ({ joined_rooms: await joinedRoomIds(server.views, caller.userId) }),
  });

  for (const path of [
    '/_matrix/client/v1/mutual_rooms',
    '/_matrix/client/unstable/uk.half-shot.msc2666/user/mutual_rooms',
  ]) {
    route({
      method: 'GET',
      path,
      auth: 'user',
      rateLimit: 'general',
      async handle({ query, caller }) {
        const [other, from] = [query.required('user_id'), query.string('from')];
        if (!isUserId(other) || other === caller.userId) throw invalidParam('"user_id" must name another user');
        if (from !== undefined && !isRoomId(from))
          throw invalidParam('The pagination token is not one that this server gave out');
        const own = await joinedRoomIds(server.views, caller.userId);
        const found = await server.views.getMany(
          roomJoined,
          own.map((roomId) => [roomId, serverOf(other), other] as const),
        );
        const shared = own.filter((_, index) => found[index]).sort();
        const rest = shared.filter((roomId) => roomId >= (from ?? ''));
        return {
          joined: rest.slice(0, MUTUAL_ROOMS_PER_PAGE),
          count: shared.length,
          next_batch: rest[MUTUAL_ROOMS_PER_PAGE],
        };
      },
    });
  }
});
