import { Type } from '@sinclair/typebox';
import { addSignatures, setCrossSigningKeys } from '../../ingest/deciders/cross-signing.js';
import { oauthDevices } from '../../projections/views/oauth.js';
import { InteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { mayResetCrossSigning, RESET_STAGES } from '../../services/accounts/oauth/consents.js';
import { flatten, nest } from '../../services/encryption/by-device.js';
import { ACCOUNT_ACTIONS, PATHS } from '../html/paths.js';
import { baseUrlOf } from '../http/base-url.js';
import { MapOf } from '../http/key-schemas.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';
import type { RouteRequest, UserCaller } from '../modules/route.js';

const Key = Type.Optional(Type.Union([AnyObject, Type.Null()]));

/** An OAuth client never sees a password, so its user allows the reset on the account page. */
async function requireConsent(
  request: Omit<RouteRequest<string, UserCaller>, 'body' | 'params'>,
  attempt: InteractiveAuth,
) {
  const { server, caller } = request;
  if (await mayResetCrossSigning(server, caller.userId)) return;
  if (!(await server.views.get(oauthDevices, [caller.userId, caller.deviceId]))) return attempt.requireUser();
  const params = { url: `${baseUrlOf(request)}${PATHS.account}?action=${ACCOUNT_ACTIONS.reset[0]}` };
  await attempt.require(RESET_STAGES.map((type) => [{ type, params }]));
}

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/device_signing/upload',
    auth: 'user',
    rateLimit: 'general',
    maxBodyBytes: 32 * 1024,
    body: Type.Object({ master_key: Key, self_signing_key: Key, user_signing_key: Key, auth: Key }),
    async handle(request) {
      const { caller, ip } = request;
      const [{ userId }, { auth, master_key, self_signing_key, user_signing_key }] = [caller, request.body];
      const params = { master_key, self_signing_key, user_signing_key };
      const attempt = new InteractiveAuth(server, {
        operation: 'replace your cross-signing keys',
        userId,
        ip,
        auth,
        params,
      });
      const keys = {
        master: attempt.params.master_key ?? undefined,
        self_signing: attempt.params.self_signing_key ?? undefined,
        user_signing: attempt.params.user_signing_key ?? undefined,
      };
      const upload = { userId, keys };
      if (await server.submit(setCrossSigningKeys, { ...upload, authenticated: false })) return {};
      if (caller.appServiceId === undefined) await requireConsent(request, attempt);
      await server.submit(setCrossSigningKeys, { ...upload, authenticated: true });
      return {};
    },
  });

  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/signatures/upload',
    auth: 'user',
    rateLimit: 'general',
    maxBodyBytes: 256 * 1024,
    body: MapOf(MapOf(AnyObject)),
    async handle({ caller: { userId }, body }) {
      return { failures: nest(await server.submit(addSignatures, { userId, signed: flatten(body) })) };
    },
  });
});
