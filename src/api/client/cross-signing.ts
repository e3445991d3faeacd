import { Type } from '@sinclair/typebox';
import { addSignatures, setCrossSigningKeys } from '../../ingest/deciders/cross-signing.js';
import { InteractiveAuth } from '../../services/accounts/interactive-auth.js';
import { flatten, nest } from '../../services/encryption/by-device.js';
import { MapOf } from '../http/key-schemas.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const Key = Type.Optional(Type.Union([AnyObject, Type.Null()]));

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/keys/device_signing/upload',
    auth: 'user',
    rateLimit: 'general',
    maxBodyBytes: 32 * 1024,
    body: Type.Object({ master_key: Key, self_signing_key: Key, user_signing_key: Key, auth: Key }),
    async handle({
      caller: { userId, appServiceId },
      body: { auth, master_key, self_signing_key, user_signing_key },
      ip,
    }) {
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
      if (appServiceId === undefined) await attempt.requireUser();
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
