import { Type } from '@sinclair/typebox';
import { invalidParam, notFound } from '../../matrix/errors.js';
import { isUserId, localpartOf } from '../../matrix/identifiers.js';
import { ownerOfEmail } from '../../projections/views/email-addresses.js';
import { ownerOfExternalId } from '../../projections/views/external-ids.js';
import {
  changeUser,
  getUser,
  listUsers,
  requireAccount,
  tokenToActAs,
  type UserInfo,
  upsertUser,
} from '../../services/accounts/administration.js';
import { deactivate } from '../../services/accounts/deactivation.js';
import { externalIdsOf, threepidsOf } from '../../services/accounts/identities.js';
import { availableUserId } from '../../services/accounts/registration.js';
import { joinsOf } from '../../services/accounts/rooms-of.js';
import { maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';
import { type Query, Reply, type UserCaller } from '../modules/route.js';

const ORDERS = [
  'name',
  'is_guest',
  'admin',
  'user_type',
  'deactivated',
  'shadow_banned',
  'displayname',
  'avatar_url',
  'creation_ts',
  'last_seen_ts',
  'locked',
] as const;

/** In version 2 `deactivated=true` adds those accounts to the list, and in version 3 it selects them. */
function filterOf(query: Query, version: 'v2' | 'v3'): (user: UserInfo) => boolean {
  const [guests, admins, locked, deactivated] = ['guests', 'admins', 'locked', 'deactivated'].map((name) =>
    query.boolean(name),
  );
  const name = query.string('name')?.toLowerCase();
  const userId = query.string('user_id')?.toLowerCase() ?? '';
  const notTypes = query.all('not_user_type');
  return (user) =>
    (guests !== false || !user.is_guest) &&
    admins !== !user.admin &&
    (locked === true || !user.locked) &&
    (version === 'v2' ? deactivated === true || !user.deactivated : deactivated !== !user.deactivated) &&
    !notTypes.includes(user.user_type ?? '') &&
    (name
      ? [localpartOf(user.name), user.displayname ?? ''].some((text) => text.toLowerCase().includes(name))
      : user.name.toLowerCase().includes(userId));
}

function assertKeepsAccess(
  caller: UserCaller,
  userId: string,
  { admin, locked }: { admin?: unknown; locked?: unknown },
): void {
  if (userId === caller.userId && (admin === false || locked === true))
    throw invalidParam('You cannot demote or lock yourself');
}

function found(userId: string | undefined): object {
  if (userId === undefined) throw notFound('No user of this server has such an identifier');
  return { user_id: userId };
}

export default defineModule(({ server, route }) => {
  const [get, post, put] = [
    { method: 'GET', auth: 'admin' },
    { method: 'POST', auth: 'admin' },
    { method: 'PUT', auth: 'admin' },
  ] as const;

  // Unlike the list, a single user has its creation time in seconds.
  async function details(userId: string): Promise<object> {
    const user = await getUser(server, userId);
    const [threepids, external_ids] = await Promise.all([threepidsOf(server, userId), externalIdsOf(server, userId)]);
    return { ...user, creation_ts: Math.floor(user.creation_ts / 1000), threepids, external_ids };
  }

  for (const version of ['v2', 'v3'] as const) {
    route({
      ...get,
      path: `/_synapse/admin/${version}/users`,
      async handle({ query }) {
        const [from = 0, limit = 100] = [query.integer('from'), query.integer('limit', 10_000)];
        const order = { orderBy: query.oneOf('order_by', ORDERS), reverse: query.oneOf('dir', ['f', 'b']) === 'b' };
        const users = await listUsers(server, filterOf(query, version), order);
        const next = from + limit < users.length ? String(from + limit) : undefined;
        return { users: users.slice(from, from + limit), total: users.length, next_token: next };
      },
    });
  }

  route({ ...get, path: '/_synapse/admin/v2/users/:userId', handle: ({ params }) => details(params.userId) });
  route({
    ...put,
    path: '/_synapse/admin/v2/users/:userId',
    body: Type.Object({
      password: maybe(Type.String()),
      logout_devices: Type.Optional(Type.Boolean()),
      displayname: maybe(Type.String()),
      avatar_url: maybe(Type.String()),
      admin: Type.Optional(Type.Boolean()),
      locked: Type.Optional(Type.Boolean()),
      deactivated: Type.Optional(Type.Boolean()),
      user_type: maybe(Type.String({ maxLength: 64 })),
      threepids: maybe(Type.Array(Type.Object({ medium: Type.String(), address: Type.String() }))),
      external_ids: maybe(Type.Array(Type.Object({ auth_provider: Type.String(), external_id: Type.String() }))),
    }),
    async handle({ caller, params: { userId }, body }) {
      if (body.threepids?.some(({ medium }) => medium !== 'email')) {
        throw invalidParam('The only medium that this server knows is "email"');
      }
      assertKeepsAccess(caller, userId, body);
      const created = await upsertUser(server, userId, {
        password: body.password ?? undefined,
        logOut: body.logout_devices,
        displayName: body.displayname ?? undefined,
        avatarUrl: body.avatar_url ?? undefined,
        admin: body.admin,
        locked: body.locked,
        deactivated: body.deactivated,
        userType: body.user_type === null ? '' : body.user_type,
        emails: body.threepids?.map(({ address }) => address),
        externalIds: body.external_ids?.map((id) => ({ provider: id.auth_provider, subject: id.external_id })),
      });
      return new Reply(created ? 201 : 200, await details(userId));
    },
  });

  route({
    ...get,
    path: '/_synapse/admin/v1/users/:userId/admin',
    handle: async ({ params }) => ({ admin: (await requireAccount(server, params.userId)).admin }),
  });
  route({
    ...put,
    path: '/_synapse/admin/v1/users/:userId/admin',
    body: Type.Object({ admin: Type.Boolean() }),
    async handle({ caller, params: { userId }, body: { admin } }) {
      assertKeepsAccess(caller, userId, { admin });
      await changeUser(server, userId, { admin });
      return {};
    },
  });
  route({
    ...put,
    path: '/_synapse/admin/v1/suspend/:userId',
    body: Type.Object({ suspend: Type.Boolean() }),
    async handle({ params: { userId }, body }) {
      await changeUser(server, userId, { suspended: body.suspend });
      return { [`user_${userId}_suspended`]: body.suspend };
    },
  });
  route({
    ...post,
    path: '/_synapse/admin/v1/reset_password/:userId',
    body: Type.Object({ new_password: Type.String(), logout_devices: Type.Optional(Type.Boolean()) }),
    async handle({ params, body }) {
      await changeUser(server, params.userId, { password: body.new_password, logOut: body.logout_devices });
      return {};
    },
  });
  route({
    ...post,
    path: '/_synapse/admin/v1/deactivate/:userId',
    body: Type.Object({ erase: Type.Optional(Type.Boolean()) }),
    async handle({ params: { userId }, body }) {
      await requireAccount(server, userId);
      await deactivate(server, userId, body.erase ?? false);
      return { id_server_unbind_result: 'success' };
    },
  });
  route({
    ...post,
    path: '/_synapse/admin/v1/users/:userId/login',
    body: Type.Object({ valid_until_ms: maybe(Type.Integer({ minimum: 1, maximum: Number.MAX_SAFE_INTEGER })) }),
    handle: async ({ caller, params, body }) => ({
      access_token: await tokenToActAs(server, params.userId, caller.userId, body.valid_until_ms ?? undefined),
    }),
  });
  route({
    ...get,
    path: '/_synapse/admin/v1/users/:userId/joined_rooms',
    async handle({ params: { userId } }) {
      if (!isUserId(userId)) throw invalidParam('That is not a user ID');
      const rooms = (await joinsOf(server, userId)).map(({ roomId }) => roomId);
      return { joined_rooms: rooms, total: rooms.length };
    },
  });
  route({
    ...get,
    path: '/_synapse/admin/v1/username_available',
    async handle({ query }) {
      await availableUserId(server, query.required('username'));
      return { available: true };
    },
  });
  route({
    ...get,
    path: '/_synapse/admin/v1/threepid/:kind/users/:id',
    handle: async ({ params: { kind, id } }) =>
      found(kind === 'email' ? await ownerOfEmail(server.views, id) : undefined),
  });
  route({
    ...get,
    path: '/_synapse/admin/v1/auth_providers/:kind/users/:id',
    handle: async ({ params: { kind, id } }) =>
      found(await ownerOfExternalId(server.views, { provider: kind, subject: id })),
  });
});
