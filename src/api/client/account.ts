import { Type } from '@sinclair/typebox';
import { setPassword } from '../../ingest/deciders/accounts.js';
import { forbidden, missingParam } from '../../matrix/errors.js';
import { newOpenIdToken, turnCredentials } from '../../services/accounts/calls.js';
import { deactivate } from '../../services/accounts/deactivation.js';
import { resetPasswordByEmail } from '../../services/accounts/email/password-reset.js';
import { InteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { requirePasswordLogin } from '../../services/accounts/password-policy.js';
import { authMember, maybe } from '../http/account-schemas.js';
import { guestsCannot } from '../http/authenticate-user.js';
import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/account/password',
    auth: server.settings.email ? 'optional' : 'user',
    rateLimit: 'general',
    body: Type.Object({ ...authMember, new_password: maybe(Type.String()), logout_devices: maybe(Type.Boolean()) }),
    async handle({ caller, body, ip }) {
      requirePasswordLogin(server);
      if (!caller) return resetPasswordByEmail(server, body, ip).then(() => ({}));
      if (caller.guest) throw guestsCannot();
      const [{ userId, deviceId }, { auth, new_password: newPassword, logout_devices }] = [caller, body];
      const operation = 'change your password';
      const attempt = new InteractiveAuth(server, {
        operation,
        userId,
        ip,
        auth,
        newPassword,
        params: { logout_devices },
      });
      // An application service gets no pass here: a password would outlast its registration.
      await attempt.requireUser();
      const passwordHash = await attempt.passwordHash();
      if (passwordHash === undefined) throw missingParam('"new_password" is missing');
      const logOut = attempt.params.logout_devices ?? true;
      await server.submit(setPassword, { userId, passwordHash, logOut, keepDeviceId: deviceId });
      return {};
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/account/deactivate',
    auth: 'user',
    rateLimit: 'general',
    body: Type.Object({ ...authMember, erase: maybe(Type.Boolean()) }),
    async handle({ caller: { userId, appServiceId }, body: { auth, erase }, ip }) {
      const operation = 'deactivate your account';
      const attempt = new InteractiveAuth(server, { operation, userId, ip, auth, params: { erase } });
      if (appServiceId === undefined) await attempt.requireUser();
      await deactivate(server, userId, attempt.params.erase ?? false);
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
