import { confirmRefresh, userLocked } from '../../ingest/deciders/sessions.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { accessTokens } from '../../projections/views/access-tokens.js';
import { type Account, accounts, devices, type Sighting } from '../../projections/views/accounts.js';
import { SightingNotes } from '../../services/accounts/sightings.js';
import type { AppService } from '../../services/appservice/app-service.js';
import { AppServices } from '../../services/appservice/registry.js';
import { hashToken } from '../../services/context/secrets.js';
import type { Route, RouteRequest, UserCaller } from '../modules/route.js';

type Request = Pick<RouteRequest, 'server' | 'raw' | 'query' | 'ip'>;

const missingToken = (): MatrixError => new MatrixError(401, 'M_MISSING_TOKEN', 'This request needs an access token');
const unknownToken = (): MatrixError =>
  new MatrixError(401, 'M_UNKNOWN_TOKEN', 'The access token is not known', { soft_logout: false });

export const guestsCannot = (): MatrixError =>
  new MatrixError(403, 'M_GUEST_ACCESS_FORBIDDEN', 'Guests cannot do this');

const tokenOf = ({ raw, query }: Request): string | undefined =>
  /^Bearer +(.+)$/i.exec(raw.headers.authorization ?? '')?.[1] ?? query.string('access_token');

export const sightingOf = ({ ip, raw }: Request): Sighting => ({
  ip: ip.slice(0, 64),
  userAgent: raw.headers['user-agent']?.slice(0, 256),
});

/** For logins and registrations, where a token counts only if the body says that a service is calling. */
export async function authenticateService(request: Request): Promise<AppService> {
  const token = tokenOf(request);
  if (token === undefined) throw missingToken();
  const registry = request.server.service(AppServices);
  const service = registry.withTokenHash(hashToken(token));
  if (!service) throw unknownToken();
  await registry.ensureSender(service);
  return service;
}

export function carriesServiceToken(request: Request): boolean {
  return request.server.service(AppServices).withTokenHash(hashToken(tokenOf(request) ?? '')) !== undefined;
}

function checkAccess(account: Account, route: Route, admin: boolean): void {
  if (account.locked && !route.whileLocked) throw userLocked();
  if (account.guest && !route.guests && route.auth !== 'optional') {
    throw guestsCannot();
  }
  if (route.auth === 'admin' && !admin) throw forbidden('You are not a server administrator');
  if (account.suspended && route.refuseSuspended) {
    throw new MatrixError(403, 'M_USER_SUSPENDED', 'You cannot do this while your account is suspended');
  }
}

async function masquerade(
  { server, query }: Request,
  route: Route,
  service: AppService,
  tokenHash: string,
): Promise<UserCaller> {
  const userId = query.string('user_id') ?? service.senderId;
  if (!service.hasUser(userId)) throw forbidden("That user is outside the application service's namespaces");
  if (userId === service.senderId) await server.service(AppServices).ensureSender(service);
  const account = await server.views.get(accounts, [userId]);
  if (!account) throw forbidden('The application service has not registered that user');
  if (account.deactivated) throw new MatrixError(403, 'M_USER_DEACTIVATED', 'This account has been deactivated');
  const deviceId = query.string('device_id') ?? query.string('org.matrix.msc3202.device_id');
  if (deviceId !== undefined && !(await server.views.get(devices, [userId, deviceId]))) {
    throw new MatrixError(400, 'M_UNKNOWN_DEVICE', 'That user has no such device');
  }
  // A wide namespace does not hand a service the powers of the administrators in it.
  const admin = account.admin && userId === service.senderId;
  checkAccess(account, route, admin);
  return { userId, deviceId: deviceId ?? '', admin, guest: account.guest, tokenHash, appServiceId: service.id };
}

export async function authenticateUser(request: Request, route: Route): Promise<UserCaller | undefined> {
  const { server } = request;
  const token = tokenOf(request);
  if (token === undefined) {
    if (route.auth === 'optional') return undefined;
    throw missingToken();
  }
  const tokenHash = hashToken(token);
  const service = server.service(AppServices).withTokenHash(tokenHash);
  if (service) return masquerade(request, route, service, tokenHash);

  const session = await server.views.get(accessTokens, [tokenHash]);
  const account = session && (await server.views.get(accounts, [session.userId]));
  if (!session || !account || account.deactivated) throw unknownToken();
  const { userId, deviceId, expiresMs, issuedBy } = session;
  if (expiresMs !== undefined && expiresMs <= Date.now()) {
    throw new MatrixError(401, 'M_UNKNOWN_TOKEN', 'The access token has expired', { soft_logout: true });
  }
  if (issuedBy !== undefined) {
    const issuer = await server.views.get(accounts, [issuedBy]);
    if (!issuer?.admin || issuer.deactivated || issuer.locked) throw unknownToken();
  }
  checkAccess(account, route, account.admin);
  if (session.refreshes) await server.submit(confirmRefresh, { userId, tokenHash });
  const notes = server.service(SightingNotes);
  if (deviceId && notes.wants(tokenHash)) notes.note(tokenHash, { userId, deviceId, seen: sightingOf(request) });
  return { userId, deviceId, admin: account.admin, guest: account.guest, tokenHash };
}
