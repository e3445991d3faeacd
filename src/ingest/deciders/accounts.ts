import { newRecord } from '../../log/record.js';
import { MatrixError } from '../../matrix/errors.js';
import { accounts } from '../../projections/views/accounts.js';
import { defineCommand } from '../command.js';

interface NewAccount {
  readonly userId: string;
  readonly admin?: boolean | undefined;
  readonly passwordHash?: string | undefined;
  readonly session?: { readonly deviceId: string; readonly tokenHash: string } | undefined;
}

export const createAccount = defineCommand('account.create', async (decision, input: NewAccount) => {
  const { userId, admin, passwordHash, session } = input;
  await decision.lock(userId);
  if (await decision.views.get(accounts, [userId]))
    throw new MatrixError(400, 'M_USER_IN_USE', 'That user ID is taken');
  decision.append(newRecord('AccountCreated', { userId, admin }));
  if (passwordHash) decision.append(newRecord('PasswordSet', { userId }, { erasable: passwordHash }));
  if (session) {
    decision.append(newRecord('DeviceSet', { userId, deviceId: session.deviceId }));
    decision.append(newRecord('AccessTokenIssued', { userId, ...session }));
  }
});
