import { Type } from '@sinclair/typebox';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { tooLarge } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { Keyring } from '../../services/peers/keyring.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

const MAX_SERVERS_PER_QUERY = 5000;

const criteria = Type.Object({ minimum_valid_until_ts: Type.Optional(Type.Integer()) });
const byName = { additionalProperties: false };

// Some servers check the signature against the bytes as they came.
const canonically = (body: JsonObject): Reply => new Reply(200, canonicalJson(body));

export default defineModule(({ route, server }) => {
  const answer = async (responses: Promise<JsonObject[]>[]): Promise<Reply> =>
    canonically({
      server_keys: (await Promise.all(responses)).flat(),
    });

  // The form with a key ID is gone from the specification, but older servers use it.
  for (const path of ['/_matrix/key/v2/server', '/_matrix/key/v2/server/:keyId']) {
    route({ method: 'GET', path, auth: 'none', handle: () => canonically(server.service(Keyring).own.response) });
  }

  for (const path of ['/_matrix/key/v2/query/:serverName', '/_matrix/key/v2/query/:serverName/:keyId'] as const) {
    route({
      method: 'GET',
      path,
      auth: 'none',
      rateLimit: 'general',
      handle({ params, query }) {
        const validAtMs = query.integer('minimum_valid_until_ts') ?? Date.now();
        return answer([
          server.service(Keyring).notarise(params.serverName, params.keyId ? [params.keyId] : [], validAtMs),
        ]);
      },
    });
  }

  route({
    method: 'POST',
    path: '/_matrix/key/v2/query',
    auth: 'none',
    rateLimit: 'general',
    maxBodyBytes: 1024 * 1024,
    body: Type.Object({
      server_keys: Type.Record(Type.String(), Type.Record(Type.String(), criteria, byName), byName),
    }),
    handle({ body }) {
      const queries = Object.entries(body.server_keys);
      if (queries.length > MAX_SERVERS_PER_QUERY) throw tooLarge(`Ask for ${MAX_SERVERS_PER_QUERY} servers at most`);
      return answer(
        queries.map(([serverName, keys]) => {
          const times = Object.values(keys).map((key) => key.minimum_valid_until_ts ?? Date.now());
          const validAtMs = times.length === 0 ? Date.now() : Math.max(...times);
          return server.service(Keyring).notarise(serverName, Object.keys(keys), validAtMs);
        }),
      );
    },
  });
});
