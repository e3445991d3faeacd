import { Type } from '@sinclair/typebox';
import { asObject } from '../../matrix/json.js';
import {
  availableUserId,
  registerForService,
  registerGuest,
  registerUser,
  registrationClosed,
} from '../../services/accounts/registration.js';
import { admissionBy } from '../../services/accounts/registration-tokens.js';
import { authMember, maybe, sessionMembers } from '../http/account-schemas.js';
import { authenticateService, carriesServiceToken, sightingOf } from '../http/authenticate-user.js';
import { RateLimiter } from '../http/rate-limits.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/v3/password_policy',
    auth: 'none',
    handle: () =>
      Object.fromEntries(Object.entries(server.settings.password_policy).map(([rule, value]) => [`m.${rule}`, value])),
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/register',
    auth: 'none',
    body: Type.Object({
      ...sessionMembers,
      ...authMember,
      type: maybe(Type.String()),
      username: maybe(Type.String()),
      password: maybe(Type.String()),
      inhibit_login: maybe(Type.Boolean()),
      guest_access_token: maybe(Type.String()),
    }),
    async handle(request) {
      const { body, query, ip } = request;
      const isService = carriesServiceToken(request);
      if (!isService) server.service(RateLimiter).take('registration', ip);
      const type = body.type ?? asObject(body.auth)?.type;
      if (type === 'm.login.application_service' || isService) {
        return registerForService(server, await authenticateService(request), body);
      }

      const register = query.oneOf('kind', ['user', 'guest']) === 'guest' ? registerGuest : registerUser;
      return register(server, body, sightingOf(request));
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/register/available',
    auth: 'none',
    rateLimit: 'general',
    async handle({ query }) {
      if (server.settings.registration === 'closed') throw registrationClosed();
      await availableUserId(server, query.required('username'));
      return { available: true };
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v1/register/m.login.registration_token/validity',
    auth: 'none',
    rateLimit: 'registration',
    async handle({ query }) {
      if (server.settings.registration === 'closed') throw registrationClosed();
      return { valid: (await admissionBy(server, query.required('token'))) !== undefined };
    },
  });
});
