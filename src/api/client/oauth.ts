import { MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import { DEVICE_GRANT, GRANT_TYPES, registerClient } from '../../services/accounts/oauth/clients.js';
import { codeGrant, RESPONSE_MODES } from '../../services/accounts/oauth/code-grant.js';
import {
  DEVICE_CODE_SECONDS,
  deviceGrant,
  POLL_SECONDS,
  sealDeviceRequest,
  startDeviceGrant,
} from '../../services/accounts/oauth/device-grant.js';
import { invalidRequest, OAuthError } from '../../services/accounts/oauth/errors.js';
import { IdTokens } from '../../services/accounts/oauth/id-tokens.js';
import { SUPPORTED_SCOPES } from '../../services/accounts/oauth/scope.js';
import { refreshGrant, required, revoke, type TokenRequest } from '../../services/accounts/oauth/tokens.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { ACCOUNT_ACTIONS, issuerAt, PATHS } from '../html/paths.js';
import { PAGES, queryOf } from '../html/visit.js';
import { sightingOf } from '../http/authenticate-user.js';
import { baseUrlOf } from '../http/base-url.js';
import { defineModule } from '../modules/module.js';
import { Reply, type RouteRequest, type UserCaller } from '../modules/route.js';

const OAUTH = `${PAGES}/oauth`;
const UNSTABLE = '/_matrix/client/unstable/org.matrix.msc2965';
const MAX_BODY_BYTES = 32 * 1024;

const GRANTS = new Map([
  ['authorization_code', codeGrant],
  ['refresh_token', refreshGrant],
  [DEVICE_GRANT, deviceGrant],
]);

function metadataOf({ settings }: Homeserver, baseUrl: string): JsonObject {
  return {
    issuer: issuerAt(baseUrl),
    authorization_endpoint: baseUrl + PATHS.authorize,
    token_endpoint: `${baseUrl}${OAUTH}/token`,
    revocation_endpoint: `${baseUrl}${OAUTH}/revoke`,
    registration_endpoint: `${baseUrl}${OAUTH}/register`,
    device_authorization_endpoint: `${baseUrl}${OAUTH}/device`,
    userinfo_endpoint: `${baseUrl}${OAUTH}/userinfo`,
    jwks_uri: `${baseUrl}${OAUTH}/keys`,
    account_management_uri: baseUrl + PATHS.account,
    account_management_actions_supported: Object.values(ACCOUNT_ACTIONS).flat(),
    scopes_supported: SUPPORTED_SCOPES,
    response_types_supported: ['code'],
    response_modes_supported: RESPONSE_MODES,
    grant_types_supported: GRANT_TYPES,
    code_challenge_methods_supported: ['S256'],
    prompt_values_supported: ['login', 'consent', ...(takesNewMembers(settings) ? ['create'] : [])],
    token_endpoint_auth_methods_supported: ['none'],
    revocation_endpoint_auth_methods_supported: ['none'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256'],
    request_uri_parameter_supported: false,
    authorization_response_iss_parameter_supported: true,
  };
}

const takesNewMembers = (settings: Homeserver['settings']): boolean =>
  (settings.password_login && settings.registration !== 'closed') ||
  settings.identity_providers.some((provider) => provider.create_accounts);

function tokenRequestOf(request: RouteRequest): TokenRequest {
  if (Object.values(request.body).some(Array.isArray)) throw invalidRequest('A parameter is repeated');
  const form = request.body as TokenRequest['form'];
  return { server: request.server, issuer: issuerAt(baseUrlOf(request)), seen: sightingOf(request), form };
}

/** Puts whatever else goes wrong, such as a body that cannot be read, in OAuth's words. */
const explainAs =
  (code: string) =>
  (error: MatrixError): Reply => {
    const { status, errcode, message: error_description } = error;
    if (error instanceof OAuthError || status === 404) return new Reply(status, error.toJSON());
    // Clients log out at an answer that has an `error`, so one that may pass has none.
    if (status === 429 || status >= 500) return new Reply(status, { errcode, error_description, ...error.extra });
    return new Reply(status === 413 ? status : 400, { error: code, error_description });
  };

export default defineModule(({ server, route }) => {
  const whenOn =
    <Caller>(handle: (request: RouteRequest<string, Caller>) => object | Promise<object>) =>
    (request: RouteRequest<string, Caller>) => {
      if (!server.settings.oauth) throw new MatrixError(404, 'M_UNRECOGNIZED', 'This server has no OAuth 2.0 API');
      return handle(request);
    };
  const get = (path: string, handle: (request: RouteRequest) => object): void =>
    route({ method: 'GET', path, auth: 'none', handle: whenOn(handle) });
  const post = { method: 'POST', auth: 'none', rateLimit: 'general', maxBodyBytes: MAX_BODY_BYTES } as const;
  const form = { ...post, page: true, explain: explainAs('invalid_request') } as const;

  for (const path of [
    '/_matrix/client/v1/auth_metadata',
    `${UNSTABLE}/auth_metadata`,
    `${PAGES}/.well-known/openid-configuration`,
    `/.well-known/oauth-authorization-server${PAGES}`,
  ]) {
    get(path, (request) => metadataOf(server, baseUrlOf(request)));
  }
  get(`${UNSTABLE}/auth_issuer`, (request) => ({ issuer: issuerAt(baseUrlOf(request)) }));
  get(`${OAUTH}/keys`, () => server.service(IdTokens).keySet());
  for (const method of ['GET', 'POST'] as const) {
    const path = `${OAUTH}/userinfo`;
    route({
      method,
      path,
      auth: 'user',
      streams: true,
      handle: whenOn<UserCaller>(({ caller }) => ({ sub: caller.userId })),
    });
  }

  route({
    ...post,
    path: `${OAUTH}/register`,
    rateLimit: 'registration',
    explain: explainAs('invalid_client_metadata'),
    handle: whenOn(({ body }) => new Reply(201, registerClient(server, body))),
  });

  route({
    ...form,
    path: `${OAUTH}/token`,
    // The specification has a client log out at any 4xx, so being too quick is a 503 here.
    explain: (error) =>
      form.explain(error.status === 429 ? new MatrixError(503, error.errcode, error.message, error.extra) : error),
    handle: whenOn((request) => {
      const asked = tokenRequestOf(request);
      const grant = GRANTS.get(required(asked, 'grant_type'));
      if (!grant) throw new OAuthError('unsupported_grant_type', `grant_type must be one of ${GRANT_TYPES.join(', ')}`);
      return grant(asked);
    }),
  });

  route({
    ...form,
    path: `${OAUTH}/revoke`,
    handle: whenOn(async (request) => {
      await revoke(server, required(tokenRequestOf(request), 'token'));
      return {};
    }),
  });

  route({
    ...form,
    path: `${OAUTH}/device`,
    rateLimit: 'registration',
    handle: whenOn((asked) => {
      const { deviceCode, request } = startDeviceGrant(tokenRequestOf(asked));
      const page = baseUrlOf(asked) + PATHS.link;
      return {
        device_code: deviceCode,
        user_code: request.userCode,
        verification_uri: page,
        verification_uri_complete: `${page}?${queryOf({ user_code: request.userCode, request: sealDeviceRequest(server, request) })}`,
        expires_in: DEVICE_CODE_SECONDS,
        interval: POLL_SECONDS,
      };
    }),
  });
});
