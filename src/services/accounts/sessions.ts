import type { NewSession, NewTokens } from '../../ingest/accounts/sessions.js';
import { refreshSession } from '../../ingest/deciders/sessions.js';
import { invalidParam, MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import type { Sighting } from '../../projections/views/accounts.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { hashToken } from '../context/secrets.js';
import { checkDevice } from './devices.js';

/** The members of a login or registration that describe its session. */
export interface SessionRequest {
  readonly device_id?: string | null;
  readonly initial_device_display_name?: string | null;
  readonly refresh_token?: boolean | null;
}

/** The prefixes let a scanner for leaked secrets know these. */
export const newAccessToken = (): string => `ega_${randomLetters(40)}`;
export const OAUTH_REFRESH_PREFIX = 'ego_';

function newTokens({ settings }: Homeserver, refreshable: boolean): { tokens: NewTokens; answer: JsonObject } {
  const access = newAccessToken();
  const tokenHash = hashToken(access);
  if (!refreshable) return { tokens: { tokenHash }, answer: { access_token: access } };
  const refresh = `egr_${randomLetters(40)}`;
  const lifetimeMs = settings.refreshable_token_seconds * 1000;
  return {
    tokens: { tokenHash, refreshHash: hashToken(refresh), expiresMs: Date.now() + lifetimeMs },
    answer: { access_token: access, refresh_token: refresh, expires_in_ms: lifetimeMs },
  };
}

/** The hashes for the log, and the tokens themselves for the client. */
export function newSession(
  server: Homeserver,
  request: SessionRequest,
  seen?: Sighting,
): { session: NewSession; answer: JsonObject } {
  const deviceId = request.device_id || randomLetters(10).toUpperCase();
  const displayName = request.initial_device_display_name ?? undefined;
  checkDevice(deviceId, displayName);
  const { tokens, answer } = newTokens(server, request.refresh_token === true);
  return { session: { ...tokens, deviceId, displayName, seen }, answer: { ...answer, device_id: deviceId } };
}

export async function refresh(server: Homeserver, refreshToken: string): Promise<JsonObject> {
  if (refreshToken === '') throw invalidParam('"refresh_token" is empty');
  if (refreshToken.startsWith(OAUTH_REFRESH_PREFIX)) {
    throw new MatrixError(401, 'M_UNKNOWN_TOKEN', 'This refresh token is for the OAuth 2.0 token endpoint');
  }
  const { tokens, answer } = newTokens(server, true);
  await server.submit(refreshSession, { refreshHash: hashToken(refreshToken), tokens });
  return answer;
}
