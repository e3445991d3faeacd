import { Type } from '@sinclair/typebox';
import { logOut, logOutEverywhere, type Proof, startSession } from '../../ingest/deciders/sessions.js';
import { MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { passwords } from '../../projections/views/accounts.js';
import { InteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { newLoginToken, proveByPassword, proveByService, proveByToken } from '../../services/accounts/login.js';
import { newSession, refresh } from '../../services/accounts/sessions.js';
import { nameOfProvider } from '../../services/accounts/sso/providers.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { authMember, sessionMembers } from '../http/account-schemas.js';
import { authenticateService, carriesServiceToken, sightingOf } from '../http/authenticate-user.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';

function flowsOf({ settings }: Homeserver): object[] {
  const { password_login, oauth, identity_providers: providers } = settings;
  const sso = {
    type: 'm.login.sso',
    identity_providers:
      providers.length > 0
        ? providers.map((one) => ({ id: one.id, name: nameOfProvider(one), icon: one.icon, brand: one.brand }))
        : undefined,
    ...(oauth && { oauth_aware_preferred: true, 'org.matrix.msc3824.delegated_oidc_compatibility': true }),
  };
  return [
    ...(password_login ? [{ type: 'm.login.password' }] : []),
    ...(oauth || providers.length > 0 ? [sso] : []),
    { type: 'm.login.token', get_login_token: true },
    { type: 'm.login.application_service' },
  ];
}

export default defineModule(({ server, route }) => {
  route({ method: 'GET', path: '/_matrix/client/v3/login', auth: 'none', handle: () => ({ flows: flowsOf(server) }) });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/login',
    auth: 'none',
    body: Type.Object({ type: Type.String(), ...sessionMembers }),
    async handle(request) {
      const { body } = request;
      if (!carriesServiceToken(request)) server.service(RateLimiter).take('login', request.ip);
      const { session, answer } = newSession(server, body, sightingOf(request));
      const given = body as JsonObject;
      let proof: Proof;
      if (body.type === 'm.login.password') proof = await proveByPassword(server, given, request.ip);
      else if (body.type === 'm.login.token') proof = proveByToken(server, given);
      else if (body.type === 'm.login.application_service') {
        proof = await proveByService(server, await authenticateService(request), given);
      } else throw new MatrixError(400, 'M_UNKNOWN', 'That type of login is not offered here');
      await server.submit(startSession, { ...proof, session });
      const baseUrl = server.settings.public_base_url;
      const wellKnown = baseUrl && { 'm.homeserver': { base_url: baseUrl } };
      return { user_id: proof.userId, home_server: server.serverName, ...answer, well_known: wellKnown };
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v1/login/get_token',
    auth: 'user',
    rateLimit: 'login',
    body: Type.Object(authMember),
    async handle({ caller: { userId }, body: { auth }, ip }) {
      const passwordPosition = (await server.views.get(passwords, [userId]))?.position;
      await new InteractiveAuth(server, { operation: 'log in on another device', userId, ip, auth }).requireUser();
      return newLoginToken(server, { userId, passwordPosition });
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/refresh',
    auth: 'none',
    rateLimit: 'general',
    body: Type.Object({ refresh_token: Type.String() }),
    handle: ({ body }) => refresh(server, body.refresh_token),
  });

  const always = { method: 'POST', auth: 'user', guests: true, whileLocked: true } as const;
  route({
    ...always,
    path: '/_matrix/client/v3/logout',
    async handle({ caller: { userId, tokenHash } }) {
      await server.submit(logOut, { userId, tokenHash });
      return {};
    },
  });
  route({
    ...always,
    path: '/_matrix/client/v3/logout/all',
    async handle({ caller: { userId } }) {
      await server.submit(logOutEverywhere, { userId });
      return {};
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/account/whoami',
    auth: 'user',
    guests: true,
    handle: ({ caller }) => ({
      user_id: caller.userId,
      device_id: caller.deviceId || undefined,
      is_guest: caller.guest,
    }),
  });
});
