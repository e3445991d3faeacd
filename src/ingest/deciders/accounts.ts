import { newRecord } from '../../log/record.js';
import { forbidden, MatrixError } from '../../matrix/errors.js';
import { accounts, administrators, departing, NO_ADMINISTRATORS, passwords } from '../../projections/views/accounts.js';
import { isUsable, registrationTokens } from '../../projections/views/registration-tokens.js';
import { releasedByDeactivation } from '../accounts/private-data.js';
import {
  appendLogoutOfAll,
  appendSession,
  lockAccount,
  lockActiveAccount,
  type NewSession,
  positionsOf,
  spendTicket,
  type Ticket,
} from '../accounts/sessions.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';

/** What a registration uses up. It is checked again here, since another one may have been quicker. */
export interface Admission {
  readonly ticket?: Ticket | undefined;
  readonly tokenId?: string | undefined;
  /** Makes an administrator, if the server has had none since this position. */
  readonly noAdministratorSince?: number | undefined;
}

export interface NewAccount {
  readonly userId: string;
  readonly admin?: boolean | undefined;
  readonly guest?: boolean | undefined;
  readonly appServiceId?: string | undefined;
  readonly passwordHash?: string | undefined;
  readonly displayName?: string | undefined;
  readonly userType?: string | undefined;
  readonly session?: NewSession | undefined;
  readonly admission?: Admission | undefined;
  /** The account exists as a guest's, and becomes a full one. */
  readonly upgradesGuest?: boolean | undefined;
}

export interface AccountFlags {
  readonly admin?: boolean | undefined;
  readonly locked?: boolean | undefined;
  readonly suspended?: boolean | undefined;
  readonly userType?: string | undefined;
}

export const userInUse = (): MatrixError => new MatrixError(400, 'M_USER_IN_USE', 'That user ID is taken');

async function admit(decision: Decision, userId: string, admission: Admission): Promise<void> {
  const { ticket, tokenId, noAdministratorSince } = admission;
  const usedUp = (): MatrixError => forbidden('The registration token is no longer valid');
  if (ticket) await spendTicket(decision, ticket);
  if (tokenId !== undefined) {
    await decision.lock(`registration token ${tokenId}`);
    if (!isUsable(await decision.views.get(registrationTokens, [tokenId]), decision.nowMs)) throw usedUp();
    decision.append(newRecord('RegistrationTokenUsed', { tokenId, userId }));
  }
  if (noAdministratorSince !== undefined) {
    await decision.lock('first administrator');
    const { count, position } = (await decision.views.get(administrators, ['all'])) ?? NO_ADMINISTRATORS;
    if (count > 0 || position !== noAdministratorSince) throw usedUp();
  }
}

export const createAccount = defineCommand('account.create', async (decision, input: NewAccount) => {
  const { userId, guest, appServiceId, passwordHash, displayName, session, admission = {} } = input;
  const admin = input.admin || admission.noAdministratorSince !== undefined;
  await decision.lock(userId);
  const existing = await decision.views.get(accounts, [userId]);
  if (existing && !(input.upgradesGuest && existing.guest && !existing.deactivated)) throw userInUse();
  await admit(decision, userId, admission);
  if (existing) {
    const { locked, suspended, userType } = existing;
    decision.append(newRecord('AccountFlagsSet', { userId, admin, locked, suspended, userType }));
  } else {
    decision.append(newRecord('AccountCreated', { userId, admin, guest, appServiceId }));
    if (input.userType)
      decision.append(newRecord('AccountFlagsSet', { userId, admin, guest, userType: input.userType }));
    const erasable = JSON.stringify({ displayname: displayName });
    if (displayName) decision.append(newRecord('ProfileSet', { userId }, { erasable }));
  }
  if (passwordHash) await appendPassword(decision, userId, passwordHash);
  if (session) await appendSession(decision, userId, session);
});

async function appendPassword(decision: Decision, userId: string, erasable: string): Promise<void> {
  const releases = positionsOf(await decision.views.get(passwords, [userId]));
  decision.append(newRecord('PasswordSet', { userId }, { erasable, releases }));
}

interface NewPassword {
  readonly userId: string;
  readonly passwordHash: string;
  readonly logOut: boolean;
  readonly keepDeviceId?: string | undefined;
}

export const setPassword = defineCommand('account.password', async (decision, input: NewPassword) => {
  await lockActiveAccount(decision, input.userId);
  if (input.logOut) await appendLogoutOfAll(decision, input.userId, { keepDeviceId: input.keepDeviceId });
  await appendPassword(decision, input.userId, input.passwordHash);
});

/** Flags that are left out stay as they are. */
export const setAccountFlags = defineCommand(
  'account.flags',
  async (decision, { userId, ...given }: AccountFlags & { userId: string }) => {
    const account = await lockAccount(decision, userId);
    const { admin = account.admin, locked = account.locked, suspended = account.suspended } = given;
    const userType = given.userType ?? account.userType;
    decision.append(newRecord('AccountFlagsSet', { userId, admin, guest: account.guest, locked, suspended, userType }));
  },
);

export const deactivateAccount = defineCommand(
  'account.deactivate',
  async (decision, { userId, erase }: { userId: string; erase: boolean }) => {
    const account = await lockAccount(decision, userId);
    if (account.deactivated && (account.erased || !erase)) return;
    await appendLogoutOfAll(decision, userId, { accountCloses: true });
    const releases = await releasedByDeactivation(decision.views, userId, erase);
    decision.append(newRecord('AccountDeactivated', { userId, erase }, { releases }));
  },
);

export const recordRoomsLeft = defineCommand('account.rooms-left', async (decision, { userId }: { userId: string }) => {
  await decision.lock(userId);
  if (await decision.views.get(departing, [userId])) decision.append(newRecord('AccountRoomsLeft', { userId }));
});

export const reactivateAccount = defineCommand(
  'account.reactivate',
  async (decision, { userId }: { userId: string }) => {
    if ((await lockAccount(decision, userId)).deactivated) decision.append(newRecord('AccountReactivated', { userId }));
  },
);
