import type { NewTokens, Ticket } from '../../../ingest/accounts/sessions.js';
import { endOAuthSession, redeemCode, rotateTokens } from '../../../ingest/deciders/oauth.js';
import { logOut } from '../../../ingest/deciders/sessions.js';
import { MatrixError } from '../../../matrix/errors.js';
import type { JsonObject } from '../../../matrix/json.js';
import { accessTokens, refreshTokens } from '../../../projections/views/access-tokens.js';
import type { Sighting } from '../../../projections/views/accounts.js';
import { oauthSessions } from '../../../projections/views/oauth.js';
import { randomLetters } from '../../../support/random.js';
import type { Homeserver } from '../../context/homeserver.js';
import { hashToken, Secrets } from '../../context/secrets.js';
import { newAccessToken, OAUTH_REFRESH_PREFIX } from '../sessions.js';
import { nameOfClient, type OAuthClient } from './clients.js';
import { invalidGrant, invalidRequest, OAuthError } from './errors.js';
import { IdTokens } from './id-tokens.js';
import type { Scope } from './scope.js';

/** A request to the token endpoint. */
export interface TokenRequest {
  readonly server: Homeserver;
  readonly issuer: string;
  readonly seen: Sighting;
  readonly form: Readonly<Record<string, string | undefined>>;
}

/** What a user has allowed a client. */
export interface Grant extends Scope {
  readonly userId: string;
  readonly passwordPosition?: number | undefined;
  readonly signedInMs?: number | undefined;
  readonly nonce?: string | undefined;
}

export function required({ form }: Pick<TokenRequest, 'form'>, name: string): string {
  const value = form[name];
  if (!value) throw invalidRequest(`${name} is missing`);
  return value;
}

/**
 * Every refresh token of a session begins with the session's secret. So an old one is known for what it is, for as long
 * as the session lasts, with no list of them kept.
 */
function newTokens({ settings }: Homeserver, secret: string, scope: string): { tokens: NewTokens; answer: JsonObject } {
  const [access_token, refresh_token] = [newAccessToken(), `${OAUTH_REFRESH_PREFIX}${secret}.${randomLetters(32)}`];
  const expires_in = settings.refreshable_token_seconds;
  const expiresMs = Date.now() + expires_in * 1000;
  return {
    tokens: { tokenHash: hashToken(access_token), refreshHash: hashToken(refresh_token), expiresMs },
    answer: { access_token, token_type: 'Bearer', expires_in, refresh_token, scope },
  };
}

async function sessionOf({ views }: Homeserver, refreshToken: string) {
  if (!refreshToken.startsWith(OAUTH_REFRESH_PREFIX)) return undefined;
  const [secret = ''] = refreshToken.slice(OAUTH_REFRESH_PREFIX.length).split('.', 1);
  const sessionHash = hashToken(secret);
  const session = await views.get(oauthSessions, [sessionHash]);
  return session && { ...session, secret, sessionHash };
}

/** Spends the ticket of an authorisation code or a device code, and starts the session. */
export async function redeem(
  { server, issuer, seen }: TokenRequest,
  client: OAuthClient,
  { userId, deviceId, scope, passwordPosition, signedInMs, nonce }: Grant,
  ticket: Ticket,
): Promise<JsonObject> {
  const secret = server.service(Secrets).digest('oauth session', ticket.ticketHash);
  const { tokens, answer } = newTokens(server, secret, scope);
  const auth_time = signedInMs ? Math.floor(signedInMs / 1000) : undefined;
  // Signed first, so that a failure here leaves the code unspent.
  const id_token = scope.split(' ').includes('openid')
    ? await server.service(IdTokens).sign({ iss: issuer, sub: userId, aud: client.id, nonce, auth_time })
    : undefined;
  const session = { ...tokens, deviceId, displayName: nameOfClient(client), seen };
  const hashes = { sessionHash: hashToken(secret), clientHash: hashToken(client.id) };
  const outcome = await server
    .submit(redeemCode, { userId, passwordPosition, ticket, session, scope, ...hashes })
    .catch((error) => {
      throw error instanceof MatrixError && error.status < 500 ? invalidGrant(error.message) : error;
    });
  if (outcome === 'started') return { ...answer, id_token };
  server.logger.warn({ userId, deviceId }, 'A code was used twice, so its session was ended');
  throw invalidGrant('The code has been used before, so its session has been ended');
}

export async function refreshGrant(request: TokenRequest): Promise<JsonObject> {
  const { server, form } = request;
  const refreshToken = required(request, 'refresh_token');
  const session = await sessionOf(server, refreshToken);
  if (!session) throw invalidGrant('The refresh token is not known');
  const { userId, deviceId, sessionHash, scope } = session;
  // The ID is compared and not opened, so sessions outlast a change of the signing key.
  if (hashToken(required(request, 'client_id')) !== session.clientHash) {
    throw invalidGrant('The refresh token belongs to another client');
  }
  if (form.scope?.split(' ').some((token) => token.startsWith('urn:matrix:') && !isGranted(token, scope))) {
    throw new OAuthError('invalid_scope', 'A refresh cannot widen the scope');
  }
  const { tokens, answer } = newTokens(server, session.secret, scope);
  const outcome = await server.submit(rotateTokens, {
    userId,
    sessionHash,
    refreshHash: hashToken(refreshToken),
    tokens,
  });
  if (outcome === 'rotated') return answer;
  if (outcome === 'ended') throw invalidGrant('The session has ended');
  server.logger.warn({ userId, deviceId }, 'An old refresh token was used again, so its session was ended');
  throw invalidGrant('The refresh token has been replaced, so its session has been ended');
}

/** A client may have changed to the specification's spelling since it signed in. */
function isGranted(token: string, scope: string): boolean {
  const stable = (text: string): string => text.replace('org.matrix.msc2967.client:', 'client:');
  return scope.split(' ').map(stable).includes(stable(token));
}

/** Ends the session of any access or refresh token. Whoever finds one may do that, whatever client they name. */
export async function revoke(server: Homeserver, token: string): Promise<void> {
  const session = await sessionOf(server, token);
  if (session) return server.submit(endOAuthSession, { userId: session.userId, sessionHash: session.sessionHash });
  const tokenHash = (await server.views.get(refreshTokens, [hashToken(token)])) ?? hashToken(token);
  const access = await server.views.get(accessTokens, [tokenHash]);
  if (access) await server.submit(logOut, { userId: access.userId, tokenHash });
}
