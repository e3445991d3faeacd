import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { JsonObject } from '../../../matrix/json.js';
import type { Homeserver } from '../../context/homeserver.js';
import { Secrets, sameSecret } from '../../context/secrets.js';
import { httpsHostOf, isUnder, isValidRedirectUri } from './client-uris.js';
import { OAuthError } from './errors.js';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const GRANT_TYPES = ['authorization_code', 'refresh_token', DEVICE_GRANT];

const MAX_NAME_LENGTH = 100;
/** An ID travels in URLs and in a cookie. */
const MAX_ID_LENGTH = 1200;
/** Before compression, which would let a short ID hold much. */
const MAX_PACKED_LENGTH = 4096;
const MAC_LENGTH = 22;

export interface OAuthClient {
  readonly id: string;
  readonly name: string | undefined;
  readonly uri: string;
  readonly termsUri: string | undefined;
  readonly policyUri: string | undefined;
  readonly redirectUris: readonly string[];
  readonly grantTypes: readonly string[];
}

/** What a client's ID holds. The grant types are indexes into `GRANT_TYPES`. IDs are stored, so this never changes. */
type Packed = [name: string, uri: string, termsUri: string, policyUri: string, redirects: string[], grants: number[]];

const badMetadata = (description: string): OAuthError => new OAuthError('invalid_client_metadata', description);

function textOf(metadata: JsonObject, key: string): string | undefined {
  const value = metadata[key] ?? undefined;
  if (value !== undefined && typeof value !== 'string') throw badMetadata(`${key} must be a string`);
  return value;
}

function listOf(metadata: JsonObject, key: string): string[] | undefined {
  const value = metadata[key] ?? undefined;
  if (value === undefined || (Array.isArray(value) && value.every((item) => typeof item === 'string'))) return value;
  throw badMetadata(`${key} must be a list of strings`);
}

/** The metadata that is registered. What this server has no use for, such as a logo and translations, is left out. */
function checkMetadata(given: JsonObject) {
  const client_uri = textOf(given, 'client_uri') ?? '';
  const host = httpsHostOf(client_uri);
  if (!host) throw badMetadata('client_uri must be an https URL with no user or password');
  for (const key of Object.keys(given).filter((name) => /^(logo|tos|policy)_uri(#[\w-]+)?$/.test(name))) {
    const uri = textOf(given, key);
    if (uri !== undefined && !isUnder(uri, host)) throw badMetadata(`${key} must be an https URL under client_uri`);
  }
  const client_name =
    textOf(given, 'client_name')
      ?.replace(/\p{Cc}/gu, ' ')
      .trim() || undefined;
  if (client_name && client_name.length > MAX_NAME_LENGTH) {
    throw badMetadata(`client_name may have ${MAX_NAME_LENGTH} characters at most`);
  }
  const application_type = textOf(given, 'application_type') ?? 'web';
  if (!['web', 'native'].includes(application_type)) throw badMetadata('application_type must be web or native');
  if ((textOf(given, 'token_endpoint_auth_method') ?? 'none') !== 'none') {
    throw badMetadata('token_endpoint_auth_method must be none');
  }
  if ((textOf(given, 'id_token_signed_response_alg') ?? 'RS256') !== 'RS256') {
    throw badMetadata('id_token_signed_response_alg must be RS256');
  }

  const asked = listOf(given, 'grant_types') ?? ['authorization_code'];
  const grant_types = GRANT_TYPES.filter((type) => type === 'refresh_token' || asked.includes(type));
  if (grant_types.length === 1) throw badMetadata(`grant_types must include authorization_code or ${DEVICE_GRANT}`);
  const usesCode = grant_types.includes('authorization_code');
  if (usesCode && listOf(given, 'response_types')?.includes('code') === false) {
    throw badMetadata('response_types must include code');
  }
  const redirect_uris = listOf(given, 'redirect_uris') ?? [];
  const wrong = redirect_uris.findIndex((uri) => !isValidRedirectUri(uri, host, application_type === 'native'));
  if (wrong >= 0) {
    const description = `redirect_uris[${wrong}] is not one that a ${application_type} client with this client_uri may have`;
    throw new OAuthError('invalid_redirect_uri', description);
  }
  if (usesCode && redirect_uris.length === 0) throw new OAuthError('invalid_redirect_uri', 'redirect_uris is empty');
  return {
    client_name,
    client_uri,
    tos_uri: textOf(given, 'tos_uri'),
    policy_uri: textOf(given, 'policy_uri'),
    application_type,
    redirect_uris,
    grant_types,
    response_types: usesCode ? ['code'] : [],
    token_endpoint_auth_method: 'none',
    id_token_signed_response_alg: 'RS256',
  };
}

const macOf = (server: Homeserver, text: string): string =>
  server.service(Secrets).digest('oauth client', text).slice(0, MAC_LENGTH);

/** A client's ID is its metadata, signed. So registering stores nothing, and every node knows every client. */
export function registerClient(server: Homeserver, given: JsonObject): JsonObject {
  const metadata = checkMetadata(given);
  const { client_name = '', client_uri, tos_uri = '', policy_uri = '', redirect_uris, grant_types } = metadata;
  const grants = grant_types.map((type) => GRANT_TYPES.indexOf(type));
  const packed: Packed = [client_name, client_uri, tos_uri, policy_uri, redirect_uris, grants];
  const json = JSON.stringify(packed);
  const text = deflateRawSync(json).toString('base64url');
  const client_id = macOf(server, text) + text;
  if (client_id.length > MAX_ID_LENGTH || json.length > MAX_PACKED_LENGTH)
    throw badMetadata('The metadata is too large. Register fewer or shorter URIs');
  return { client_id, ...metadata };
}

export function clientWithId(server: Homeserver, id = ''): OAuthClient {
  const text = id.slice(MAC_LENGTH);
  if (!sameSecret(id.slice(0, MAC_LENGTH), macOf(server, text))) {
    throw new OAuthError('invalid_client', 'The client is not registered with this server', 401);
  }
  const packed = JSON.parse(inflateRawSync(Buffer.from(text, 'base64url')).toString()) as Packed;
  const [name, uri, termsUri, policyUri, redirectUris, grants] = packed;
  return {
    id,
    name: name || undefined,
    uri,
    termsUri: termsUri || undefined,
    policyUri: policyUri || undefined,
    redirectUris,
    grantTypes: GRANT_TYPES.filter((_, index) => grants.includes(index)),
  };
}

export const nameOfClient = ({ name, uri }: OAuthClient): string => name ?? new URL(uri).hostname;

export function checkGrantType(client: OAuthClient, grantType: string): void {
  if (client.grantTypes.includes(grantType)) return;
  throw new OAuthError('unauthorized_client', `The client has not registered the grant type ${grantType}`);
}
