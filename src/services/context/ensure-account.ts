import { createAccount } from '../../ingest/deciders/accounts.js';
import { MatrixError } from '../../matrix/errors.js';
import { accounts } from '../../projections/views/accounts.js';
import type { Homeserver } from './homeserver.js';

/** For the accounts that nobody registers. It does nothing if the account exists. */
export async function ensureAccount(
  server: Homeserver,
  account: { readonly userId: string; readonly appServiceId?: string; readonly displayName?: string },
): Promise<void> {
  if (await server.views.get(accounts, [account.userId])) return;
  await server.submit(createAccount, account).catch((error) => {
    if (!(error instanceof MatrixError && error.errcode === 'M_USER_IN_USE')) throw error;
  });
}
