import { createHmac, randomInt } from 'node:crypto';
import type { EmailProof } from '../../ingest/accounts/email-proofs.js';
import { type Admission, createAccount, userInUse } from '../../ingest/deciders/accounts.js';
import { createAccountWithIdentities } from '../../ingest/deciders/identities.js';
import { startSession } from '../../ingest/deciders/sessions.js';
import { forbidden, MatrixError, missingParam } from '../../matrix/errors.js';
import { isNewLocalpart, isUserId, localpartOf } from '../../matrix/identifiers.js';
import { asString, type JsonObject } from '../../matrix/json.js';
import { accessTokens } from '../../projections/views/access-tokens.js';
import { accounts, passwords, type Sighting } from '../../projections/views/accounts.js';
import type { AppService } from '../appservice/app-service.js';
import { AppServices } from '../appservice/registry.js';
import type { Homeserver } from '../context/homeserver.js';
import { hashToken, Secrets, sameSecret } from '../context/secrets.js';
import { EMAIL_STAGE, registrationFlows, registrationTokenStage } from './auth-stages.js';
import { autoJoin } from './auto-join.js';
import { InteractiveAuth } from './interactive-auth.js';
import { Passwords } from './passwords.js';
import { admissionBy, firstAdministratorToken } from './registration-tokens.js';
import { newSession, type SessionRequest } from './sessions.js';
import { lowerAscii, noticeSender } from './user-ids.js';

/** How long a finished session still logs in, for a client that never got its answer. */
const RETRY_MS = 10 * 60_000;
const NONCE_LIFETIME_MS = 60_000;

interface Registration extends SessionRequest {
  readonly username?: string | null;
  readonly password?: string | null;
  readonly inhibit_login?: boolean | null;
  readonly guest_access_token?: string | null;
  readonly auth?: unknown;
}

type AccountInput = Omit<Parameters<typeof createAccount.decide>[1], 'session'>;

export const registrationClosed = (): MatrixError => forbidden('Registration is closed');

/** The user ID that a username gives, if it is valid, free and not reserved for another application service. */
export async function availableUserId(server: Homeserver, username: string, service?: AppService): Promise<string> {
  // A bridge's names stand for those of another network, so they keep their case, and any printable ASCII.
  const userId = `@${service ? username : lowerAscii(username)}:${server.serverName}`;
  if (!(service ? /^[!-9;-~]+$/.test(username) : isNewLocalpart(lowerAscii(username))) || !isUserId(userId)) {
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
  account: AccountInput & { readonly proof?: EmailProof | undefined },
  request: Registration,
  seen: Sighting | undefined,
): Promise<JsonObject> {
  const { userId } = account;
  const login = request.inhibit_login ? undefined : newSession(server, request, seen);
  const displayName = account.displayName ?? localpartOf(userId);
  const command = account.proof ? createAccountWithIdentities : createAccount;
  await server.submit(command, { ...account, displayName, session: login?.session });
  await autoJoin(server, userId, 'local');
  return { user_id: userId, home_server: server.serverName, ...login?.answer };
}

async function guestToUpgrade(server: Homeserver, token: string, username: string | undefined): Promise<string> {
  const userId = (await server.views.get(accessTokens, [hashToken(token)]))?.userId;
  const isGuest = userId !== undefined && (await server.views.get(accounts, [userId]))?.guest;
  if (!isGuest || (username ?? localpartOf(userId)) !== localpartOf(userId)) {
    throw forbidden('"guest_access_token" is not the token of a guest with that username');
  }
  return userId;
}

/** The members that a later request of the session may leave out. */
function remembered(request: Registration) {
  const { username, inhibit_login, guest_access_token, device_id, initial_device_display_name, refresh_token } =
    request;
  return { username, inhibit_login, guest_access_token, device_id, initial_device_display_name, refresh_token };
}

type Attempt = InteractiveAuth<ReturnType<typeof remembered>>;

/** Every request of a session that chooses no name comes to the same one. */
const unchosenName = ({ sessionId }: Attempt): string =>
  String(1e13 + (Buffer.from(hashToken(sessionId), 'base64url').readUIntBE(0, 6) % 9e13));

/** Logs in to the account that this very session has just made, if it has: no other gives a password its hash. */
async function repeatAnswer(server: Homeserver, attempt: Attempt, seen: Sighting): Promise<JsonObject | undefined> {
  const request = attempt.params as Registration;
  const userId = `@${lowerAscii(request.username ?? unchosenName(attempt))}:${server.serverName}`;
  const account = attempt.auth?.session && isUserId(userId) && (await server.views.get(accounts, [userId]));
  if (!account || account.createdMs + RETRY_MS < Date.now()) return undefined;
  const password = await server.views.get(passwords, [userId]);
  if (!password?.hash || !sameSecret(password.hash, (await attempt.passwordHash()) ?? '')) return undefined;
  const login = request.inhibit_login ? undefined : newSession(server, request, seen);
  if (login) await server.submit(startSession, { userId, passwordPosition: password.position, session: login.session });
  return { user_id: userId, home_server: server.serverName, ...login?.answer };
}

export async function registerUser(server: Homeserver, body: Registration, seen: Sighting): Promise<JsonObject> {
  const { auth, password: newPassword } = body;
  const [operation, params] = ['register an account', remembered(body)];
  const attempt = new InteractiveAuth(server, { operation, ip: seen.ip ?? '', auth, newPassword, params });
  // A closed server does not tell strangers which names are taken. Elsewhere a bad name is reported before any stage.
  if (server.settings.registration === 'closed' || !server.settings.password_login) {
    const token = attempt.auth?.type === registrationTokenStage.type && asString(attempt.auth.token);
    const admission = token ? await admissionBy(server, token) : undefined;
    if (admission?.noAdministratorSince === undefined) throw registrationClosed();
  }
  const repeated = await repeatAnswer(server, attempt, seen);
  if (repeated) return repeated;

  const request = attempt.params as Registration;
  const [username, guestToken] = [request.username ?? undefined, request.guest_access_token ?? undefined];
  const upgradesGuest = guestToken !== undefined;
  const userId = upgradesGuest
    ? await guestToUpgrade(server, guestToken, username)
    : await availableUserId(server, username ?? unchosenName(attempt));
  // The first administrator's token is enough in every mode.
  const first = await firstAdministratorToken(server);
  const isFirst = first !== undefined && sameSecret(first.token, asString(attempt.auth?.token) ?? '');
  const unlisted = isFirst ? [[registrationTokenStage]] : registrationFlows(server, true);
  const proofs = await attempt.require(registrationFlows(server), unlisted);
  const passwordHash = await attempt.passwordHash();
  if (passwordHash === undefined && username === undefined && attempt.auth?.session) {
    // Nobody could log in to this account again, and the client cannot have meant that.
    throw attempt.sessionIsLost
      ? new MatrixError(400, 'M_UNKNOWN', 'The session is unknown or has expired')
      : missingParam('"password" is missing');
  }
  const admission = proofs.get(registrationTokenStage.type) as Admission | undefined;
  const proof = proofs.get(EMAIL_STAGE) as EmailProof | undefined;
  return create(server, { userId, passwordHash, admission, upgradesGuest, proof }, request, seen);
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
  return create(server, { userId, appServiceId: service.id }, request, undefined);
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
  const passwordHash = await server.service(Passwords).hash(password);
  return create(server, { ...account, passwordHash, admission: { ticket } }, request, undefined);
}
