import { newRecord } from '../../log/record.js';
import { forbidden, MatrixError, notFound } from '../../matrix/errors.js';
import { asObject, own } from '../../matrix/json.js';
import { deviceTokens, spentTickets } from '../../projections/views/access-tokens.js';
import { type Account, accounts, devices, type Sighting, sightings } from '../../projections/views/accounts.js';
import { dehydratedDevices } from '../../projections/views/dehydrated-devices.js';
import { crossSigningKeys } from '../../projections/views/device-keys.js';
import { oauthDevices } from '../../projections/views/oauth.js';
import { scanAll } from '../../store/reader.js';
import { appendAccountDataDeletion } from '../deciders/account-data.js';
import type { Decision } from '../decision.js';

/** Keeps a commit far below its limit, however long the device IDs are. */
const DEVICES_PER_COMMIT = 250;
/** With a device's ID, the type of the account data that silences it. */
const NOTIFICATION_SETTINGS = 'org.matrix.msc3890.local_notification_settings.';

export interface NewTokens {
  readonly tokenHash: string;
  readonly refreshHash?: string | undefined;
  readonly expiresMs?: number | undefined;
}

export interface NewSession extends NewTokens {
  readonly deviceId: string;
  /** Ignored if the device exists. */
  readonly displayName?: string | undefined;
  readonly seen?: Sighting | undefined;
}

/** Something that the server has handed out for one use. */
export interface Ticket {
  readonly ticketHash: string;
  readonly expiresMs: number;
}

export const positionsOf = (...cells: readonly ({ readonly position: number } | undefined)[]): number[] =>
  cells.flatMap((cell) => (cell ? [cell.position] : []));

export async function lockAccount(decision: Decision, userId: string): Promise<Account> {
  await decision.lock(userId);
  const account = await decision.views.get(accounts, [userId]);
  if (!account) throw notFound('There is no such user');
  return account;
}

export async function lockActiveAccount(decision: Decision, userId: string): Promise<Account> {
  const account = await lockAccount(decision, userId);
  if (account.deactivated) throw new MatrixError(403, 'M_USER_DEACTIVATED', 'This account has been deactivated');
  return account;
}

export async function spendTicket(decision: Decision, { ticketHash, expiresMs }: Ticket): Promise<void> {
  await decision.lock(`ticket ${ticketHash}`);
  if (expiresMs <= decision.nowMs || (await decision.views.get(spentTickets, [expiresMs, ticketHash]))) {
    throw forbidden('This token has expired, or has been used already');
  }
  decision.append(newRecord('TicketSpent', { ticketHash, expiresMs }));
}

export async function revokeTokens(decision: Decision, userId: string, deviceId: string, keep?: string): Promise<void> {
  for (const tokenHash of (await decision.views.get(deviceTokens, [userId, deviceId])) ?? []) {
    if (tokenHash !== keep) decision.append(newRecord('AccessTokenRevoked', { tokenHash }));
  }
}

export async function appendSighting(
  decision: Decision,
  userId: string,
  deviceId: string,
  seen: Sighting,
): Promise<void> {
  const releases = positionsOf(await decision.views.get(sightings, [userId, deviceId]));
  decision.append(newRecord('DeviceSeen', { userId, deviceId }, { erasable: JSON.stringify(seen), releases }));
}

/** Devices and cross-signing keys share one space of key IDs. */
export async function assertFreeDeviceId({ views }: Decision, userId: string, deviceId: string): Promise<void> {
  const keys = Object.values((await views.get(crossSigningKeys, [userId])) ?? {});
  if (keys.some((key) => own(asObject(key?.keys), `ed25519:${deviceId}`) !== undefined)) {
    throw forbidden('That device ID is the ID of a cross-signing key');
  }
}

/** A device that exists keeps its keys and loses its earlier tokens. */
export async function appendSession(decision: Decision, userId: string, session: NewSession): Promise<void> {
  const { deviceId, displayName, seen, tokenHash, refreshHash, expiresMs } = session;
  if (await decision.views.get(devices, [userId, deviceId])) await revokeTokens(decision, userId, deviceId);
  else decision.append(newRecord('DeviceSet', { userId, deviceId }, { erasable: displayName || undefined }));
  decision.append(newRecord('AccessTokenIssued', { userId, deviceId, tokenHash, refreshHash, expiresMs }));
  if (seen) await appendSighting(decision, userId, deviceId, seen);
}

/** Skips the devices that do not exist. A deactivation removes all account data, so it passes `accountCloses`. */
export async function appendDeviceRemovals(
  decision: Decision,
  userId: string,
  deviceIds: readonly string[],
  accountCloses = false,
): Promise<void> {
  const keys = [...new Set(deviceIds)].map((deviceId) => [userId, deviceId] as const);
  const [found, seen, oauth, dehydrated] = await Promise.all([
    decision.views.getMany(devices, keys),
    decision.views.getMany(sightings, keys),
    decision.views.getMany(oauthDevices, keys),
    decision.views.get(dehydratedDevices, [userId]),
  ]);
  for (const [index, [, deviceId]] of keys.entries()) {
    const releases = positionsOf(
      found[index],
      seen[index],
      oauth[index],
      dehydrated?.deviceId === deviceId ? dehydrated : undefined,
    );
    if (found[index]) {
      decision.append(newRecord('DeviceRemoved', { userId, deviceId }, { releases }));
      if (!accountCloses) await appendAccountDataDeletion(decision, { userId, type: NOTIFICATION_SETTINGS + deviceId });
    }
    if ((index + 1) % DEVICES_PER_COMMIT === 0) decision.commit();
  }
}

export async function appendLogoutOfAll(
  decision: Decision,
  userId: string,
  { keepDeviceId, accountCloses }: { keepDeviceId?: string | undefined; accountCloses?: boolean } = {},
): Promise<void> {
  const deviceIds: string[] = [];
  for await (const { key } of scanAll(decision.views, devices, { prefix: [userId] })) {
    if (key[1] !== keepDeviceId) deviceIds.push(key[1]);
  }
  await appendDeviceRemovals(decision, userId, deviceIds, accountCloses);
  await revokeTokens(decision, userId, '');
}
