import { createHmac } from 'node:crypto';
import { MatrixError } from '../../matrix/errors.js';
import { accounts } from '../../projections/views/accounts.js';
import type { Homeserver } from '../context/homeserver.js';
import { Secrets } from '../context/secrets.js';

const OPENID_LIFETIME_SECONDS = 3600;

export function newOpenIdToken(server: Homeserver, userId: string): object {
  return {
    access_token: server.service(Secrets).issueTicket('openid token', userId, OPENID_LIFETIME_SECONDS * 1000),
    token_type: 'Bearer',
    matrix_server_name: server.serverName,
    expires_in: OPENID_LIFETIME_SECONDS,
  };
}

export async function ownerOfOpenIdToken(server: Homeserver, token: string): Promise<string> {
  const userId = server.service(Secrets).readTicket('openid token', token)?.subject;
  const account = userId && (await server.views.get(accounts, [userId]));
  if (userId && account && !account.deactivated && !account.locked) return userId;
  throw new MatrixError(401, 'M_UNKNOWN_TOKEN', 'The token is not known, or has expired');
}

/** The time-limited credentials that coturn's `use-auth-secret` checks. Empty if there is no TURN server. */
export function turnCredentials({ settings: { turn } }: Homeserver, userId: string): object {
  if (!turn) return {};
  const username = `${Math.floor(Date.now() / 1000) + turn.lifetime_seconds}:${userId}`;
  const password = createHmac('sha1', turn.shared_secret).update(username).digest('base64');
  return { username, password, uris: turn.uris, ttl: turn.lifetime_seconds };
}
