import { forbidden, MatrixError } from '../../matrix/errors.js';
import { sha256 } from '../../matrix/signing.js';
import type { Route, RouteRequest, UserCaller } from '../../modules/route.js';
import { accessTokens, accounts } from '../../projections/views/accounts.js';

export async function authenticateUser(
  { server, raw, query }: RouteRequest,
  route: Route,
): Promise<UserCaller | undefined> {
  const token = /^Bearer +(.+)$/i.exec(raw.headers.authorization ?? '')?.[1] ?? query.string('access_token');
  if (token === undefined) {
    if (route.auth === 'optional') return undefined;
    throw new MatrixError(401, 'M_MISSING_TOKEN', 'This request needs an access token');
  }
  const tokenHash = sha256(token, 'base64url');
  const session = await server.views.get(accessTokens, [tokenHash]);
  const account = session && (await server.views.get(accounts, [session.userId]));
  if (!session || !account)
    throw new MatrixError(401, 'M_UNKNOWN_TOKEN', 'The access token is not known', { soft_logout: false });
  if (account.guest && !route.guests) throw new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', 'Guests cannot do this');
  if (route.auth === 'admin' && !account.admin) throw forbidden('You are not a server administrator');
  return { userId: session.userId, deviceId: session.deviceId, admin: account.admin, guest: account.guest, tokenHash };
}
