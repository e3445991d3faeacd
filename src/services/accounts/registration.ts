import { createHmac, randomInt } from 'node:crypto';
import { type Admission, createAccount, userInUse } from '../../ingest/deciders/accounts.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { isNewLocalpart, isUserId, localpartOf } from '../../matrix/identifiers.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { accessTokens } from '../../projections/views/access-tokens.js';
import { accounts, type Sighting } from '../../projections/views/accounts.js';
import type { AppService } from '../appservice/app-service.js';
import { AppServices } from '../appservice/registry.js';
import type { Homeserver } from '../context/homeserver.js';
import { hashToken, Secrets, sameSecret } from '../context/secrets.js';
import { Challenge, readAuth } from './interactive-auth.js';
import { checkNewPassword, Passwords } from './passwords.js';
import { admissionBy } from './registration-tokens.js';
import { newSession, type SessionRequest } from './sessions.js';
import { lowerAscii, noticeSender } from './user-ids.js';

const TOKEN_STAGE = 'm.login.registration_token';
const NONCE_LIFETIME_MS = 60_000;

interface Registration extends SessionRequest {
  readonly username?: string | null;
  readonly password?: string | null;
  readonly inhibit_login?: boolean | null;
  readonly guest_access_token?: string | null;
  readonly auth?: unknown;
}

type AccountInput = Omit<Parameters<typeof createAccount.decide>[1], 'passwordHash' | 'session'>;

export const registrationClosed = (): MatrixError => forbidden('Registration is closed');

/** The user ID that a username gives, if it is valid, free and not reserved for another application service. */
export async function availableUserId(server: Homeserver, username: string, service?: AppService): Promise<string> {
  const userId = `@${lowerAscii(username)}:${server.serverName}`;
  if (!isNewLocalpart(lowerAscii(username)) || !isUserId(userId)) {
    const rule = 'A username has only the characters a-z 0-9 . _ = - / + and gives a user ID of 255 bytes at most';
    throw new MatrixError(400, 'M_INVALID_USERNAME', rule);
  }
  const owner = server.service(AppServices).claimsUser(userId);
  if (service && !service.hasUser(userId)) {
    throw new MatrixError(400, 'M_EXCLUSIVE', "That user ID is outside the application service's namespaces");
  }
  if (owner !== undefined && owner !== service?.id) {
    throw new MatrixError(400, 'M_EXCLUSIVE', 'That user ID is reserved for an application service');
  }
  if (userId === noticeSender(server) || (await server.views.get(accounts, [userId]))) throw userInUse();
  return userId;
}

const randomUserId = (server: Homeserver): Promise<string> => availableUserId(server, String(randomInt(1e13, 1e14)));

async function create(
  server: Homeserver,
  account: AccountInput,
  request: Registration,
  seen: Sighting | undefined,
): Promise<JsonObject> {
  const { userId } = account;
  const login = request.inhibit_login ? undefined : newSession(server, request, seen);
  const password = request.password ?? undefined;
  const passwordHash = password === undefined ? undefined : await server.service(Passwords).hash(password);
  const displayName = account.displayName ?? localpartOf(userId);
  await server.submit(createAccount, { ...account, displayName, passwordHash, session: login?.session });
  return { user_id: userId, home_server: server.serverName, ...login?.answer };
}

async function admit(server: Homeserver, auth: JsonObject | undefined): Promise<Admission> {
  const { registration } = server.settings;
  const admission = auth?.type === TOKEN_STAGE && (await admissionBy(server, asString(auth.token) ?? ''));
  if (admission) return admission;
  if (registration === 'closed') throw registrationClosed();
  const stage = registration === 'open' ? 'm.login.dummy' : TOKEN_STAGE;
  if (auth?.type === undefined) throw new Challenge(stage, auth);
  if (auth.type === TOKEN_STAGE) throw new Challenge(stage, auth, 'The registration token is not valid');
  if (auth.type !== stage) throw new Challenge(stage, auth, 'That type of authentication is not offered here');
  return {};
}

async function guestToUpgrade(server: Homeserver, token: string, username: string | undefined): Promise<string> {
  const userId = (await server.views.get(accessTokens, [hashToken(token)]))?.userId;
  const isGuest = userId !== undefined && (await server.views.get(accounts, [userId]))?.guest;
  if (!isGuest || (username ?? localpartOf(userId)) !== localpartOf(userId)) {
    throw forbidden('"guest_access_token" is not the token of a guest with that username');
  }
  return userId;
}

export async function registerUser(server: Homeserver, request: Registration, seen: Sighting): Promise<JsonObject> {
  const auth = readAuth(request.auth);
  // A closed server does not tell strangers which names are taken. Elsewhere a bad name is reported before any stage.
  if (server.settings.registration === 'closed') await admit(server, auth);
  const [username, guestToken] = [request.username ?? undefined, request.guest_access_token ?? undefined];
  const upgradesGuest = guestToken !== undefined;
  let userId: string | undefined;
  if (upgradesGuest) userId = await guestToUpgrade(server, guestToken, username);
  else if (username !== undefined) userId = await availableUserId(server, username);
  if (typeof request.password === 'string') checkNewPassword(request.password);
  const admission = await admit(server, auth);
  return create(server, { userId: userId ?? (await randomUserId(server)), admission, upgradesGuest }, request, seen);
}

export async function registerGuest(server: Homeserver, request: Registration, seen: Sighting): Promise<JsonObject> {
  const { guests, registration } = server.settings;
  if (!(guests ?? registration === 'open')) throw forbidden('This server takes no guests');
  const session = { initial_device_display_name: request.initial_device_display_name ?? null };
  return create(server, { userId: await randomUserId(server), guest: true }, session, seen);
}

export async function registerForService(
  server: Homeserver,
  service: AppService,
  request: Registration,
): Promise<JsonObject> {
  if (typeof request.username !== 'string') throw new MatrixError(400, 'M_MISSING_PARAM', '"username" is missing');
  const userId = await availableUserId(server, request.username, service);
  return create(server, { userId, appServiceId: service.id }, { ...request, password: null }, undefined);
}

function sharedSecret({ settings }: Homeserver): string {
  if (settings.registration_shared_secret) return settings.registration_shared_secret;
  throw new MatrixError(400, 'M_UNKNOWN', 'Shared-secret registration is off. Set registration_shared_secret.');
}

export function newNonce(server: Homeserver): string {
  sharedSecret(server);
  return server.service(Secrets).issueTicket('nonce', '', NONCE_LIFETIME_MS);
}

interface SignedRegistration extends Registration {
  readonly nonce: string;
  readonly username: string;
  readonly password: string;
  readonly mac: string;
  readonly admin?: boolean | null;
  readonly user_type?: string | null;
  readonly displayname?: string | null;
}

export async function registerWithSharedSecret(server: Homeserver, request: SignedRegistration): Promise<JsonObject> {
  const { nonce, username, password, user_type: userType } = request;
  const admin = request.admin === true;
  const signed = [nonce, username, password, admin ? 'admin' : 'notadmin', ...(userType ? [userType] : [])];
  const mac = createHmac('sha1', sharedSecret(server)).update(signed.join('\0')).digest('hex');
  const ticket = server.service(Secrets).readTicket('nonce', nonce)?.ticket;
  if (!ticket) throw new MatrixError(400, 'M_UNKNOWN', 'The nonce is unknown or has expired');
  // A NUL inside a part would let one signature stand for two different requests.
  if (signed.some((part) => part.includes('\0')) || !sameSecret(mac, request.mac.toLowerCase())) {
    throw forbidden('The HMAC is wrong');
  }
  const userId = await availableUserId(server, username);
  const account = { userId, admin, userType: userType ?? undefined, displayName: request.displayname ?? undefined };
  return create(server, { ...account, admission: { ticket } }, request, undefined);
}
