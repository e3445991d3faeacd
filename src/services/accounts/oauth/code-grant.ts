import type { JsonObject } from '../../../matrix/json.js';
import type { Homeserver } from '../../context/homeserver.js';
import { hashToken, Secrets, sameSecret } from '../../context/secrets.js';
import { isRegistered } from './client-uris.js';
import { checkGrantType, clientWithId, type OAuthClient } from './clients.js';
import { invalidGrant, invalidRequest, OAuthError } from './errors.js';
import { parseScope, type Scope } from './scope.js';
import { type Grant, redeem, required, type TokenRequest } from './tokens.js';

const CODE_LIFETIME_MS = 5 * 60_000;
const MAX_NONCE_LENGTH = 512;

export const RESPONSE_MODES = ['query', 'fragment'];

/** Where the answer to an authorisation request goes. */
export interface Callback {
  readonly client: OAuthClient;
  readonly redirectUri: string;
  readonly inFragment: boolean;
  readonly state: string | undefined;
}

export interface Authorization extends Scope {
  readonly challenge: string;
  readonly nonce: string | undefined;
  readonly prompts: readonly string[];
  /** How long ago the user may have signed in. */
  readonly maxAgeMs: number;
}

interface Code extends Grant {
  readonly challenge: string;
  readonly clientHash: string;
  readonly redirectHash: string;
}

/** An error from here must not be sent to the redirect URI, which nobody vouches for yet. */
export function callbackOf(server: Homeserver, query: URLSearchParams): Callback {
  if (query.getAll('client_id').length > 1 || query.getAll('redirect_uri').length > 1) {
    throw invalidRequest('A parameter is repeated');
  }
  const client = clientWithId(server, query.get('client_id') ?? '');
  const redirectUri = query.get('redirect_uri') ?? '';
  if (!isRegistered(redirectUri, client.redirectUris)) {
    throw invalidRequest('The redirect URI is not one that the client has registered');
  }
  const inFragment = query.get('response_mode') === 'fragment';
  return { client, redirectUri, inFragment, state: query.get('state') || undefined };
}

export function authorizationOf({ client }: Callback, query: URLSearchParams): Authorization {
  const get = (name: string): string | undefined => query.get(name) || undefined;
  if (new Set(query.keys()).size < query.size) throw invalidRequest('A parameter is repeated');
  for (const name of ['request', 'request_uri']) {
    if (get(name)) throw new OAuthError(`${name}_not_supported`, `${name} is not supported`);
  }
  if (!get('response_type')) throw invalidRequest('response_type is missing');
  if (get('response_type') !== 'code') throw new OAuthError('unsupported_response_type', 'response_type must be code');
  checkGrantType(client, 'authorization_code');
  if (!RESPONSE_MODES.includes(get('response_mode') ?? 'query')) {
    throw invalidRequest('response_mode must be query or fragment');
  }
  const challenge = get('code_challenge') ?? '';
  if (get('code_challenge_method') !== 'S256' || !/^[\w-]{43}$/.test(challenge)) {
    throw invalidRequest('PKCE is required, with code_challenge_method S256');
  }
  const [nonce, maxAge, prompts] = [get('nonce'), get('max_age'), get('prompt')?.split(' ') ?? []];
  if (nonce && nonce.length > MAX_NONCE_LENGTH) throw invalidRequest('nonce is too long');
  if (maxAge && !/^\d+$/.test(maxAge)) throw invalidRequest('max_age must be a number of seconds');
  const scope = parseScope(get('scope'));
  if (prompts.includes('none')) throw new OAuthError('interaction_required', 'The user must confirm each sign-in');
  return { ...scope, challenge, nonce, prompts, maxAgeMs: maxAge ? Number(maxAge) * 1000 : Infinity };
}

/** `iss` lets a client of several servers tell which one has answered (RFC 9207). */
export function answerUrl({ redirectUri, inFragment, state }: Callback, iss: string, answer: JsonObject): string {
  const parameters = new URLSearchParams({ ...(answer as Record<string, string>), ...(state && { state }), iss });
  return `${redirectUri}${inFragment ? '#' : redirectUri.includes('?') ? '&' : '?'}${parameters}`;
}

/** The code is the grant, encrypted. Only its use is written to the log. */
export function issueCode(
  server: Homeserver,
  { client, redirectUri }: Callback,
  { scope, deviceId, challenge, nonce }: Authorization,
  { userId, passwordPosition, signedInMs }: Omit<Grant, keyof Scope>,
): string {
  const hashes = { clientHash: hashToken(client.id), redirectHash: hashToken(redirectUri) };
  const code: Code = { userId, passwordPosition, signedInMs, scope, deviceId, nonce, challenge, ...hashes };
  return server.service(Secrets).issueTicket('oauth code', code, CODE_LIFETIME_MS);
}

export function codeGrant(request: TokenRequest): Promise<JsonObject> {
  const { server } = request;
  const client = clientWithId(server, required(request, 'client_id'));
  const opened = server.service(Secrets).readTicket<Code>('oauth code', required(request, 'code'));
  if (!opened) throw invalidGrant('The code is not known, or has expired');
  const code = opened.subject;
  if (code.clientHash !== hashToken(client.id)) throw invalidGrant('The code was issued to another client');
  if (code.redirectHash !== hashToken(required(request, 'redirect_uri'))) {
    throw invalidGrant('redirect_uri is not that of the authorisation request');
  }
  // Checked before the code counts as reused, or anyone who saw it in a URL could end its session.
  const verifier = required(request, 'code_verifier');
  if (!/^[\w.~-]{43,128}$/.test(verifier) || !sameSecret(hashToken(verifier), code.challenge)) {
    throw invalidGrant('code_verifier does not match the code challenge');
  }
  return redeem(request, client, code, opened.ticket);
}
