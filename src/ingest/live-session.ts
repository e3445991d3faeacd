import { MatrixError } from '../matrix/errors.js';
import { accounts, devices } from '../projections/views/accounts.js';
import type { Decision } from './decision.js';

/** Locks an account, and refuses if it or the device has gone since the request was authenticated. */
export async function lockLiveSession(decision: Decision, userId: string, deviceId?: string): Promise<void> {
  await decision.lock(userId);
  const gone = deviceId
    ? !(await decision.views.get(devices, [userId, deviceId]))
    : (await decision.views.get(accounts, [userId]))?.deactivated;
  if (gone) throw new MatrixError(401, 'M_UNKNOWN_TOKEN', 'This session has ended');
}
