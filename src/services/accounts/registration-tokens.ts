import type { Admission } from '../../ingest/deciders/accounts.js';
import {
  deleteRegistrationToken,
  noSuchToken,
  setRegistrationToken,
  type TokenLimits,
} from '../../ingest/deciders/registration-tokens.js';
import { invalidParam } from '../../matrix/errors.js';
import { administrators, NO_ADMINISTRATORS } from '../../projections/views/accounts.js';
import { isUsable, type RegistrationToken, registrationTokens } from '../../projections/views/registration-tokens.js';
import { scanAll } from '../../store/reader.js';
import { randomLetters } from '../../support/random.js';
import type { Homeserver } from '../context/homeserver.js';
import { Secrets, sameSecret } from '../context/secrets.js';

const PURPOSE = 'registration token';
const MAX_LENGTH = 64;

/** As Synapse's admin API shows it. Nothing is ever pending, since a token is checked and used in one step. */
export interface TokenInfo {
  readonly token: string;
  readonly uses_allowed: number | null;
  readonly pending: 0;
  readonly completed: number;
  readonly expiry_time: number | null;
}

const idOf = (server: Homeserver, token: string): string => server.service(Secrets).digest(PURPOSE, token);

function describe(token: string, { usesAllowed, completed, expiresMs }: RegistrationToken): TokenInfo {
  return { token, uses_allowed: usesAllowed, pending: 0, completed, expiry_time: expiresMs };
}

export async function getToken(server: Homeserver, token: string): Promise<TokenInfo> {
  const found = await server.views.get(registrationTokens, [idOf(server, token)]);
  if (!found) throw noSuchToken();
  return describe(token, found);
}

/** All of them, or only those that are valid or not. */
export async function listTokens(server: Homeserver, valid?: boolean): Promise<TokenInfo[]> {
  const tokens: TokenInfo[] = [];
  for await (const { value } of scanAll(server.views, registrationTokens)) {
    const token = server.service(Secrets).open(PURPOSE, value.sealed ?? '');
    if (token !== undefined && valid !== !isUsable(value, Date.now())) tokens.push(describe(token, value));
  }
  return tokens;
}

async function save(server: Homeserver, token: string, limits: TokenLimits, isNew: boolean): Promise<TokenInfo> {
  const { usesAllowed, expiresMs } = limits;
  if (!Number.isSafeInteger(usesAllowed ?? 0) || (usesAllowed ?? 0) < 0) {
    throw invalidParam('The number of uses must be a whole number, 0 or more');
  }
  if (typeof expiresMs === 'number' && !(Number.isSafeInteger(expiresMs) && expiresMs > Date.now())) {
    throw invalidParam('The expiry time must lie in the future');
  }
  const sealed = server.service(Secrets).seal(PURPOSE, token);
  await server.submit(setRegistrationToken, { tokenId: idOf(server, token), sealed, isNew, usesAllowed, expiresMs });
  return getToken(server, token);
}

export async function createToken(
  server: Homeserver,
  options: TokenLimits & { token?: string | undefined; length?: number | undefined } = {},
): Promise<TokenInfo> {
  const { token, length = 16 } = options;
  const size = token?.length ?? length;
  if (size < 1 || size > MAX_LENGTH || /[^\w.~-]/.test(token ?? '')) {
    throw invalidParam(`A registration token has 1 to ${MAX_LENGTH} of the characters A-Z a-z 0-9 . _ ~ -`);
  }
  return save(server, token ?? randomLetters(length), options, true);
}

export const updateToken = (server: Homeserver, token: string, limits: TokenLimits): Promise<TokenInfo> =>
  save(server, token, limits, false);

export const deleteToken = (server: Homeserver, token: string): Promise<void> =>
  server.submit(deleteRegistrationToken, { tokenId: idOf(server, token) });

/** While the server has no administrator: the token that registers one. It differs each time that there is none. */
export async function firstAdministratorToken(
  server: Homeserver,
): Promise<{ token: string; since: number } | undefined> {
  const { count, position } = (await server.views.get(administrators, ['all'])) ?? NO_ADMINISTRATORS;
  if (count > 0) return undefined;
  const digest = server.service(Secrets).digest('first administrator', String(position));
  return { token: Buffer.from(digest, 'base64url').toString('hex', 0, 16), since: position };
}

/** Undefined if the token admits nobody. With registration closed only the first administrator's does. */
export async function admissionBy(server: Homeserver, token: string): Promise<Admission | undefined> {
  const first = await firstAdministratorToken(server);
  if (first && sameSecret(first.token, token)) return { noAdministratorSince: first.since };
  if (server.settings.registration === 'closed') return undefined;
  const tokenId = idOf(server, token);
  return isUsable(await server.views.get(registrationTokens, [tokenId]), Date.now()) ? { tokenId } : undefined;
}
