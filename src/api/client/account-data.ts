import { deleteAccountData, setAccountData, setTag } from '../../ingest/deciders/account-data.js';
import { FULLY_READ } from '../../ingest/deciders/receipts.js';
import { badJson, forbidden, invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { isRoomId, MAX_ID_BYTES } from '../../matrix/identifiers.js';
import { asObject, ExactNumber } from '../../matrix/json.js';
import { accountData, GLOBAL, isPresent } from '../../projections/views/account-data.js';
import { PushSync } from '../../services/push/sync.js';
import { defineModule } from '../modules/module.js';
import type { UserCaller } from '../modules/route.js';

const SERVER_CONTROLLED = [FULLY_READ, 'm.push_rules'];

function scopeOf(params: { userId: string; roomId?: string }, caller: UserCaller): { userId: string; roomId: string } {
  const { userId, roomId } = params;
  if (userId !== caller.userId) throw forbidden("You cannot use other users' account data");
  if (roomId !== undefined && !isRoomId(roomId)) throw invalidParam('That is not a room ID');
  return { userId, roomId: roomId ?? GLOBAL };
}

function settable(type: string): string {
  if (SERVER_CONTROLLED.includes(type)) throw new MatrixError(405, 'M_BAD_JSON', `${type} has an API of its own`);
  return type;
}

export default defineModule(({ server, route }) => {
  for (const path of [
    '/_matrix/client/unstable/org.matrix.msc3391/user/:userId/account_data/:type',
    '/_matrix/client/unstable/org.matrix.msc3391/user/:userId/rooms/:roomId/account_data/:type',
  ] as const) {
    route({
      method: 'DELETE',
      path,
      auth: 'user',
      guests: true,
      rateLimit: 'general',
      async handle({ params, caller }) {
        await server.submit(deleteAccountData, { ...scopeOf(params, caller), type: settable(params.type) });
        return {};
      },
    });
  }

  for (const path of [
    '/_matrix/client/v3/user/:userId/account_data/:type',
    '/_matrix/client/v3/user/:userId/rooms/:roomId/account_data/:type',
  ] as const) {
    route({
      method: 'PUT',
      path,
      auth: 'user',
      guests: true,
      needsBody: true,
      rateLimit: 'general',
      async handle({ params, body: content, caller }) {
        const entry = { ...scopeOf(params, caller), type: settable(params.type), content };
        const deleted = server.settings.delete_empty_account_data && Object.keys(content).length === 0;
        await server.submit(setAccountData, { ...entry, deleted });
        return {};
      },
    });
    route({
      method: 'GET',
      path,
      auth: 'user',
      guests: true,
      async handle({ params, caller }) {
        const { userId, roomId } = scopeOf(params, caller);
        const rules =
          roomId === GLOBAL && params.type === 'm.push_rules' && (await PushSync.open(server, userId)).rulesEvent();
        if (rules) return rules.content as object;
        const held = await server.views.get(accountData, [userId, roomId, params.type]);
        if (!isPresent(held)) throw notFound('There is no account data of this type');
        return held.content;
      },
    });
  }

  route({
    method: 'GET',
    path: '/_matrix/client/v3/user/:userId/rooms/:roomId/tags',
    auth: 'user',
    guests: true,
    async handle({ params, caller }) {
      const { userId, roomId } = scopeOf(params, caller);
      return { tags: asObject((await server.views.get(accountData, [userId, roomId, 'm.tag']))?.content.tags) ?? {} };
    },
  });

  for (const method of ['PUT', 'DELETE'] as const) {
    route({
      method,
      path: '/_matrix/client/v3/user/:userId/rooms/:roomId/tags/:tag',
      auth: 'user',
      guests: true,
      rateLimit: 'general',
      async handle({ params, body, caller }) {
        const change = { ...scopeOf(params, caller), tag: params.tag };
        if (Buffer.byteLength(change.tag) > MAX_ID_BYTES)
          throw invalidParam(`A tag may have ${MAX_ID_BYTES} bytes at most`);
        const order = body.order ?? 0;
        if (typeof order !== 'number' && !(order instanceof ExactNumber)) throw badJson('"order" must be a number');
        await server.submit(setTag, method === 'PUT' ? { ...change, content: body } : change);
        return {};
      },
    });
  }
});
