import { accountDataPositions } from '../../projections/views/account-data.js';
import { passwords } from '../../projections/views/accounts.js';
import { emailAddresses } from '../../projections/views/email-addresses.js';
import { profiles } from '../../projections/views/profiles.js';
import type { Reader } from '../../store/reader.js';
import { positionsOf } from './sessions.js';

/** The records whose erasable parts no view shows once the account is deactivated. */
export async function releasedByDeactivation(views: Reader, userId: string, erase: boolean): Promise<number[]> {
  const profile = erase ? await views.get(profiles, [userId]) : undefined;
  return [
    ...positionsOf(await views.get(passwords, [userId]), profile, ...(await emailAddresses.of(views, userId))),
    ...(await accountDataPositions(views, userId)),
  ];
}
