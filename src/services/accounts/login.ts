import type { Proof } from '../../ingest/deciders/sessions.js';
import { forbidden, MatrixError, missingParam } from '../../matrix/errors.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { accounts } from '../../projections/views/accounts.js';
import type { AppService } from '../appservice/app-service.js';
import type { Homeserver } from '../context/homeserver.js';
import { Secrets } from '../context/secrets.js';
import { requirePasswordLogin } from './password-policy.js';
import { Passwords } from './passwords.js';
import { identifiedUser, identifiedUserOrOwner } from './user-ids.js';

const LOGIN_TOKEN_LIFETIME_MS = 120_000;

export async function proveByPassword(server: Homeserver, request: JsonObject, ip: string): Promise<Proof> {
  requirePasswordLogin(server);
  const userId = await identifiedUserOrOwner(server, request);
  const password = asString(request.password);
  if (password === undefined) throw missingParam('"password" is missing');
  const passwordPosition = userId && (await server.service(Passwords).check(userId, password, ip));
  if (!userId || !passwordPosition) throw forbidden('The username or the password is wrong');
  return { userId, passwordPosition };
}

/** A new password voids it, or whoever stole the old one could keep a token ready for the reset. */
export function newLoginToken(server: Homeserver, { userId, passwordPosition }: Proof): JsonObject {
  const token = server.service(Secrets).issueTicket('login token', userId, LOGIN_TOKEN_LIFETIME_MS, passwordPosition);
  return { login_token: token, expires_in_ms: LOGIN_TOKEN_LIFETIME_MS, expires_in: LOGIN_TOKEN_LIFETIME_MS / 1000 };
}

export function proveByToken(server: Homeserver, request: JsonObject): Proof {
  const token = asString(request.token);
  if (token === undefined) throw missingParam('"token" is missing');
  const opened = server.service(Secrets).readTicket('login token', token);
  if (!opened) throw forbidden('The login token is not valid');
  return { userId: opened.subject, passwordPosition: opened.basis, ticket: opened.ticket };
}

export async function proveByService(server: Homeserver, service: AppService, request: JsonObject): Promise<Proof> {
  const userId = identifiedUser(server, request, true);
  if (!service.hasUser(userId)) {
    throw new MatrixError(403, 'M_EXCLUSIVE', "That user is outside the application service's namespaces");
  }
  if (!(await server.views.get(accounts, [userId]))) throw forbidden('That user has not been registered');
  return { userId };
}
