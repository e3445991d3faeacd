import { Type } from '@sinclair/typebox';
import { forbidden, notFound } from '../../matrix/errors.js';
import { ping } from '../../services/appservice/ping.js';
import { AppServices } from '../../services/appservice/registry.js';
import { ThirdPartyLookup } from '../../services/appservice/third-party.js';
import { maybe } from '../http/account-schemas.js';
import { defineModule } from '../modules/module.js';

/** The query's fields, without the caller's token. */
function fieldsOf(url = ''): URLSearchParams {
  const fields = new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '');
  fields.delete('access_token');
  return fields;
}

export default defineModule(({ server, route }) => {
  // Read now, so that a wrong registration file stops the start and not the first request.
  const registry = server.service(AppServices);

  route({
    method: 'POST',
    path: '/_matrix/client/v1/appservice/:id/ping',
    auth: 'user',
    body: Type.Object({ transaction_id: maybe(Type.String()) }),
    async handle({ caller, params, body, signal }) {
      const service = registry.all.find(({ id }) => id === params.id && id === caller.appServiceId);
      if (!service) throw forbidden('Only the application service itself can ask for a ping');
      return { duration_ms: await ping(server, service, { transaction_id: body.transaction_id ?? undefined }, signal) };
    },
  });

  const base = '/_matrix/client/v3/thirdparty';
  const lookup = { method: 'GET', auth: 'user', guests: true, rateLimit: 'general' } as const;
  route({
    ...lookup,
    path: `${base}/protocols`,
    handle: ({ signal }) => new ThirdPartyLookup(server, signal).protocols(),
  });
  route({
    ...lookup,
    path: `${base}/protocol/:protocol`,
    async handle({ params, signal }) {
      const protocol = await new ThirdPartyLookup(server, signal).protocol(params.protocol);
      if (!protocol) throw notFound('That protocol is unknown');
      return protocol;
    },
  });
  for (const [kind, name] of [
    ['user', 'userid'],
    ['location', 'alias'],
  ] as const) {
    route({
      ...lookup,
      path: `${base}/${kind}/:protocol`,
      handle: ({ params, raw, signal }) =>
        new ThirdPartyLookup(server, signal).find(kind, params.protocol, fieldsOf(raw.url)),
    });
    route({
      ...lookup,
      path: `${base}/${kind}`,
      handle: ({ query, signal }) =>
        new ThirdPartyLookup(server, signal).find(
          kind,
          undefined,
          new URLSearchParams({ [name]: query.required(name) }),
        ),
    });
  }
});
