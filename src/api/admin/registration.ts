import { Type } from '@sinclair/typebox';
import { newNonce, registerWithSharedSecret } from '../../services/accounts/registration.js';
import {
  createToken,
  deleteToken,
  getToken,
  listTokens,
  updateToken,
} from '../../services/accounts/registration-tokens.js';
import { maybe, sessionMembers } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

const limits = { uses_allowed: maybe(Type.Integer()), expiry_time: maybe(Type.Integer()) };

export default defineModule(({ server, route }) => {
  const register = '/_synapse/admin/v1/register';
  route({ method: 'GET', path: register, auth: 'none', handle: () => ({ nonce: newNonce(server) }) });
  route({
    method: 'POST',
    path: register,
    auth: 'none',
    rateLimit: 'general',
    body: Type.Object({
      ...sessionMembers,
      nonce: Type.String(),
      username: Type.String(),
      password: Type.String(),
      mac: Type.String(),
      admin: maybe(Type.Boolean()),
      user_type: maybe(Type.String({ maxLength: 64 })),
      displayname: maybe(Type.String({ maxLength: 256 })),
      inhibit_login: maybe(Type.Boolean()),
    }),
    handle: ({ body }) => registerWithSharedSecret(server, body),
  });

  const tokens = '/_synapse/admin/v1/registration_tokens';
  const path = `${tokens}/:token` as const;
  route({
    method: 'GET',
    path: tokens,
    auth: 'admin',
    handle: async ({ query }) => ({ registration_tokens: await listTokens(server, query.boolean('valid')) }),
  });
  route({
    method: 'POST',
    path: `${tokens}/new`,
    auth: 'admin',
    body: Type.Object({ ...limits, token: Type.Optional(Type.String()), length: Type.Optional(Type.Integer()) }),
    handle: ({ body: { token, length, uses_allowed: usesAllowed, expiry_time: expiresMs } }) =>
      createToken(server, { token, length, usesAllowed, expiresMs }),
  });
  route({ method: 'GET', path, auth: 'admin', handle: ({ params }) => getToken(server, params.token) });
  route({
    method: 'PUT',
    path,
    auth: 'admin',
    body: Type.Object(limits),
    handle: ({ params, body }) =>
      updateToken(server, params.token, { usesAllowed: body.uses_allowed, expiresMs: body.expiry_time }),
  });
  route({
    method: 'DELETE',
    path,
    auth: 'admin',
    async handle({ params }) {
      await deleteToken(server, params.token);
      return {};
    },
  });
});
