import { hash } from '@node-rs/argon2';
import { Type } from '@sinclair/typebox';
import { createAccount } from '../../ingest/deciders/accounts.js';
import { forbidden } from '../../matrix/errors.js';
import { sha256 } from '../../matrix/signing.js';
import { defineModule } from '../../modules/module.js';
import { Reply } from '../../modules/route.js';
import { randomLetters } from '../../support/random.js';
import { AnyObject } from '../http/schemas.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'POST',
    path: '/_matrix/client/v3/register',
    auth: 'none',
    rateLimit: 'registration',
    body: Type.Object({
      username: Type.String(),
      password: Type.Optional(Type.String()),
      auth: Type.Optional(AnyObject),
    }),
    async handle({ body }) {
      if (server.settings.registration !== 'open') throw forbidden('Registration is closed');
      if (body.auth?.type !== 'm.login.dummy') {
        return new Reply(401, { flows: [{ stages: ['m.login.dummy'] }], params: {}, session: randomLetters(24) });
      }
      const userId = `@${body.username}:${server.serverName}`;
      const [deviceId, token] = [randomLetters(10).toUpperCase(), randomLetters(40)];
      const passwordHash = body.password === undefined ? undefined : await hash(body.password);
      await server.submit(createAccount, {
        userId,
        passwordHash,
        session: { deviceId, tokenHash: sha256(token, 'base64url') },
      });
      return { user_id: userId, device_id: deviceId, access_token: token };
    },
  });
});
