import { Type } from '@sinclair/typebox';
import { setPassword } from '../../ingest/deciders/accounts.js';
import { forbidden, missingParam } from '../../matrix/errors.js';
import { newOpenIdToken, turnCredentials } from '../../services/accounts/calls.js';
import { deactivate } from '../../services/accounts/deactivation.js';
import { requireInteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { checkNewPassword, Passwords } from '../../services/accounts/passwords.js';
import { authMember, maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/account/password',
    auth: 'user',
    rateLimit: 'general',
    body: Type.Object({ ...authMember, new_password: maybe(Type.String()), logout_devices: maybe(Type.Boolean()) }),
    async handle({ caller: { userId, deviceId }, body }) {
      const password = body.new_password ?? undefined;
      if (password !== undefined) checkNewPassword(password);
      // An application service gets no pass here: a password would outlast its registration.
      await requireInteractiveAuth(server, { userId }, body.auth);
      if (password === undefined) throw missingParam('"new_password" is missing');
      const passwordHash = await server.service(Passwords).hash(password);
      await server.submit(setPassword, {
        userId,
        passwordHash,
        logOut: body.logout_devices ?? true,
        keepDeviceId: deviceId,
      });
      return {};
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/account/deactivate',
    auth: 'user',
    rateLimit: 'general',
    body: Type.Object({ ...authMember, erase: maybe(Type.Boolean()) }),
    async handle({ caller, body }) {
      await requireInteractiveAuth(server, caller, body.auth);
      await deactivate(server, caller.userId, body.erase ?? false);
      return { id_server_unbind_result: 'success' };
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/user/:userId/openid/request_token',
    auth: 'user',
    rateLimit: 'general',
    handle({ caller, params }) {
      if (params.userId !== caller.userId) throw forbidden('You cannot ask for the token of another user');
      return newOpenIdToken(server, caller.userId);
    },
  });

  route({
    method: 'GET',
    path: '/_matrix/client/v3/voip/turnServer',
    auth: 'user',
    rateLimit: 'general',
    handle: ({ caller }) => turnCredentials(server, caller.userId),
  });
});
