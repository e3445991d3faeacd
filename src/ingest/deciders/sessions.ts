import { newRecord } from '../../log/record.js';
import { forbidden, MatrixError, notFound } from '../../matrix/errors.js';
import { accessTokens, deviceTokens, refreshTokens } from '../../projections/views/access-tokens.js';
import { devices, passwords, type Sighting } from '../../projections/views/accounts.js';
import {
  appendDeviceRemovals,
  appendLogoutOfAll,
  appendSession,
  appendSighting,
  assertFreeDeviceId,
  lockAccount,
  lockActiveAccount,
  type NewSession,
  type NewTokens,
  positionsOf,
  revokeTokens,
  spendTicket,
  type Ticket,
} from '../accounts/sessions.js';
import { defineCommand } from '../command.js';

const MAX_ADMINISTRATORS_TOKENS = 100;

export const userLocked = (): MatrixError =>
  new MatrixError(401, 'M_USER_LOCKED', 'This account has been locked', { soft_logout: true });

/** What a login rests on. */
export interface Proof {
  readonly userId: string;
  /** Of the password that was checked. */
  readonly passwordPosition?: number | undefined;
  readonly ticket?: Ticket | undefined;
}

export const startSession = defineCommand('session.start', async (decision, input: Proof & { session: NewSession }) => {
  const { userId, passwordPosition, ticket, session } = input;
  if ((await lockActiveAccount(decision, userId)).locked) throw userLocked();
  if (passwordPosition && (await decision.views.get(passwords, [userId]))?.position !== passwordPosition) {
    throw forbidden('The password has just been changed');
  }
  if (ticket) await spendTicket(decision, ticket);
  await assertFreeDeviceId(decision, userId, session.deviceId);
  await appendSession(decision, userId, session);
});

export const refreshSession = defineCommand(
  'session.refresh',
  async (decision, { refreshHash, tokens }: { refreshHash: string; tokens: NewTokens }) => {
    const unknown = new MatrixError(401, 'M_UNKNOWN_TOKEN', 'The refresh token is not known', { soft_logout: false });
    const refreshes = await decision.views.get(refreshTokens, [refreshHash]);
    const token = refreshes && (await decision.views.get(accessTokens, [refreshes]));
    if (!token) throw unknown;
    const { userId, deviceId } = token;
    const account = await lockAccount(decision, userId);
    if (!(await decision.views.get(refreshTokens, [refreshHash]))) throw unknown;
    if (account.locked) throw userLocked();
    await revokeTokens(decision, userId, deviceId, refreshes);
    decision.append(newRecord('AccessTokenIssued', { userId, deviceId, refreshes, ...tokens }));
  },
);

interface TokenOfUser {
  readonly userId: string;
  readonly tokenHash: string;
}

export const confirmRefresh = defineCommand('session.confirm', async (decision, { userId, tokenHash }: TokenOfUser) => {
  await decision.lock(userId);
  const token = await decision.views.get(accessTokens, [tokenHash]);
  if (token?.refreshes) decision.append(newRecord('TokenRefreshConfirmed', { tokenHash }));
});

/** A token with no device, with which an administrator acts as the user. */
export const impersonate = defineCommand(
  'session.impersonate',
  async (decision, input: TokenOfUser & { issuedBy: string; expiresMs?: number | undefined }) => {
    await lockActiveAccount(decision, input.userId);
    const earlier = (await decision.views.get(deviceTokens, [input.userId, ''])) ?? [];
    for (const tokenHash of earlier.slice(0, 1 - MAX_ADMINISTRATORS_TOKENS)) {
      decision.append(newRecord('AccessTokenRevoked', { tokenHash }));
    }
    decision.append(newRecord('AccessTokenIssued', input));
  },
);

export const logOut = defineCommand('session.end', async (decision, { userId, tokenHash }: TokenOfUser) => {
  await decision.lock(userId);
  const token = await decision.views.get(accessTokens, [tokenHash]);
  if (token?.deviceId) await appendDeviceRemovals(decision, userId, [token.deviceId]);
  else if (token) decision.append(newRecord('AccessTokenRevoked', { tokenHash }));
});

export const logOutEverywhere = defineCommand('session.end-all', async (decision, { userId }: { userId: string }) => {
  await decision.lock(userId);
  await appendLogoutOfAll(decision, userId);
});

export const removeDevices = defineCommand(
  'device.remove',
  async (decision, { userId, deviceIds }: { userId: string; deviceIds: readonly string[] }) => {
    await lockAccount(decision, userId);
    await appendDeviceRemovals(decision, userId, deviceIds);
  },
);

interface DeviceChange {
  readonly userId: string;
  readonly deviceId: string;
  readonly displayName?: string | undefined;
  readonly mayCreate?: boolean | undefined;
}

/** Returns whether it created the device. */
export const setDevice = defineCommand('device.set', async (decision, input: DeviceChange) => {
  const { userId, deviceId, displayName } = input;
  await lockActiveAccount(decision, userId);
  const before = await decision.views.get(devices, [userId, deviceId]);
  if (!before && !input.mayCreate) throw notFound('There is no such device');
  if (!before) await assertFreeDeviceId(decision, userId, deviceId);
  if (before && (displayName === undefined || displayName === (before.displayName ?? ''))) return false;
  const erasure = { erasable: displayName || undefined, releases: positionsOf(before) };
  decision.append(newRecord('DeviceSet', { userId, deviceId }, erasure));
  return !before;
});

export const recordSighting = defineCommand(
  'device.seen',
  async (decision, { userId, deviceId, seen }: { userId: string; deviceId: string; seen: Sighting }) => {
    await decision.lock(userId);
    if (await decision.views.get(devices, [userId, deviceId])) await appendSighting(decision, userId, deviceId, seen);
  },
);
