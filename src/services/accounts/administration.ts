import { checkIdentities, type Identities } from '../../ingest/accounts/identities.js';
import {
  type AccountFlags,
  createAccount,
  reactivateAccount,
  setAccountFlags,
  setPassword,
} from '../../ingest/deciders/accounts.js';
import { setIdentities } from '../../ingest/deciders/identities.js';
import { impersonate } from '../../ingest/deciders/sessions.js';
import { compareCodePoints } from '../../matrix/canonical-json.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import { isUserId, localpartOf } from '../../matrix/identifiers.js';
import { asString } from '../../matrix/json.js';
import { type Account, accounts, sightings } from '../../projections/views/accounts.js';
import { profiles } from '../../projections/views/profiles.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { hashToken } from '../context/secrets.js';
import { autoJoin } from './auto-join.js';
import { deactivate } from './deactivation.js';
import { changesIdentities } from './identities.js';
import { Passwords } from './passwords.js';
import { changeProfile, checkField } from './profiles.js';
import { availableUserId } from './registration.js';
import { newAccessToken } from './sessions.js';

/** As Synapse's admin API shows a user. */
export interface UserInfo {
  readonly name: string;
  readonly displayname: string | null;
  readonly avatar_url: string | null;
  readonly admin: boolean;
  readonly is_guest: boolean;
  readonly deactivated: boolean;
  readonly erased: boolean;
  readonly locked: boolean;
  readonly suspended: boolean;
  readonly shadow_banned: false;
  readonly user_type: string | null;
  readonly appservice_id: string | null;
  /** In milliseconds. */
  readonly creation_ts: number;
  readonly last_seen_ts: number | null;
}

export interface UserChange extends AccountFlags, Identities {
  readonly password?: string | undefined;
  /** With a new password. True by default. */
  readonly logOut?: boolean | undefined;
  readonly displayName?: string | undefined;
  readonly avatarUrl?: string | undefined;
  readonly deactivated?: boolean | undefined;
}

function assertLocal(server: Homeserver, userId: string): void {
  if (!isUserId(userId) || !server.isLocal(userId)) throw invalidParam('That is not the ID of a user of this server');
}

export async function requireAccount(server: Homeserver, userId: string): Promise<Account> {
  assertLocal(server, userId);
  const account = await server.views.get(accounts, [userId]);
  if (!account) throw notFound('There is no such user');
  return account;
}

async function describe(
  server: Homeserver,
  name: string,
  account: Account,
  seenMs: number | undefined,
): Promise<UserInfo> {
  const fields = (await server.views.get(profiles, [name]))?.fields;
  return {
    name,
    displayname: asString(fields?.displayname) ?? null,
    avatar_url: asString(fields?.avatar_url) ?? null,
    admin: account.admin,
    is_guest: account.guest,
    deactivated: account.deactivated ?? false,
    erased: account.erased ?? false,
    locked: account.locked ?? false,
    suspended: account.suspended ?? false,
    shadow_banned: false,
    user_type: account.userType ?? null,
    appservice_id: account.appServiceId ?? null,
    creation_ts: account.createdMs,
    last_seen_ts: seenMs ?? null,
  };
}

async function lastSeen({ views }: Homeserver, prefix: string[]): Promise<Map<string, number>> {
  const times = new Map<string, number>();
  for await (const { key, value } of scanAll(views, sightings, { prefix })) {
    times.set(key[0], Math.max(times.get(key[0]) ?? 0, value.timeMs));
  }
  return times;
}

export async function getUser(server: Homeserver, userId: string): Promise<UserInfo> {
  const account = await requireAccount(server, userId);
  return describe(server, userId, account, (await lastSeen(server, [userId])).get(userId));
}

/** Reads every account, a page at a time. Ties are in the order of the user IDs. */
export async function listUsers(
  server: Homeserver,
  wanted: (user: UserInfo) => boolean = () => true,
  { orderBy = 'name', reverse = false }: { orderBy?: keyof UserInfo | undefined; reverse?: boolean } = {},
): Promise<UserInfo[]> {
  const seen = await lastSeen(server, []);
  const users: UserInfo[] = [];
  for (let after: [string] | undefined, more = true; more; ) {
    const page = await server.views.scan(accounts, { after, limit: 500 });
    const described = page.map(({ key: [userId], value }) => describe(server, userId, value, seen.get(userId)));
    users.push(...(await Promise.all(described)).filter(wanted));
    after = page.at(-1)?.key;
    more = after !== undefined;
  }
  const compare = (a: unknown, b: unknown): number =>
    typeof a === 'string' || typeof b === 'string'
      ? compareCodePoints(String(a ?? ''), String(b ?? ''))
      : Number(a) - Number(b);
  return users.sort((a, b) => (reverse ? -1 : 1) * compare(a[orderBy], b[orderBy]));
}

/** Creates the account if there is none, and returns whether it did. Bad input changes nothing. */
export async function upsertUser(server: Homeserver, userId: string, change: UserChange): Promise<boolean> {
  const { password, logOut = true, displayName, avatarUrl, deactivated, admin, locked, suspended, userType } = change;
  assertLocal(server, userId);
  checkField('displayname', displayName);
  checkField('avatar_url', avatarUrl);
  const before = await server.views.get(accounts, [userId]);
  if (
    before?.deactivated &&
    deactivated !== false &&
    (password ?? displayName ?? avatarUrl ?? change.emails?.[0]) !== undefined
  ) {
    throw invalidParam('The account is deactivated. Activate it to change its password, profile or addresses.');
  }
  if (!before && (await availableUserId(server, localpartOf(userId))) !== userId) {
    throw new MatrixError(400, 'M_INVALID_USERNAME', 'A new user ID has no capital letters');
  }
  const identities = { emails: change.emails, externalIds: change.externalIds };
  await checkIdentities(server.views, userId, identities);
  const passwordHash = password === undefined ? undefined : await server.service(Passwords).hash(password);

  if (!before) {
    await server.submit(createAccount, { userId, passwordHash, displayName: localpartOf(userId) });
    await autoJoin(server, userId, 'local');
  } else if (deactivated === false) await server.submit(reactivateAccount, { userId });
  if (before && passwordHash) await server.submit(setPassword, { userId, passwordHash, logOut });
  if ((admin ?? locked ?? suspended ?? userType) !== undefined) {
    await server.submit(setAccountFlags, { userId, admin, locked, suspended, userType });
  }
  if (await changesIdentities(server, userId, identities))
    await server.submit(setIdentities, { userId, ...identities });
  if (displayName !== undefined) await changeProfile(server, userId, 'displayname', displayName);
  if (avatarUrl !== undefined) await changeProfile(server, userId, 'avatar_url', avatarUrl);
  if (deactivated) await deactivate(server, userId, false);
  return !before;
}

/** As `upsertUser`, for an account that must exist. */
export async function changeUser(server: Homeserver, userId: string, change: UserChange): Promise<void> {
  await requireAccount(server, userId);
  await upsertUser(server, userId, change);
}

/** An access token for the user that shows as no device, and works only while its issuer is an administrator. */
export async function tokenToActAs(
  server: Homeserver,
  userId: string,
  issuedBy: string,
  expiresMs?: number,
): Promise<string> {
  await requireAccount(server, userId);
  if (userId === issuedBy) throw invalidParam('You are logged in as that user already');
  const token = newAccessToken();
  await server.submit(impersonate, { userId, tokenHash: hashToken(token), issuedBy, expiresMs });
  return token;
}
