import { newRecord } from '../../log/record.js';
import { MatrixError } from '../../matrix/errors.js';
import { threadSubscriptions } from '../../projections/views/thread-subscriptions.js';
import { defineCommand } from '../command.js';
import { lockLiveSession } from '../live-session.js';

interface Change {
  readonly userId: string;
  readonly roomId: string;
  readonly threadId: string;
  readonly subscribed: boolean;
  /** For an automatic subscription: the position of the event that caused it, or 0 if that was backfilled. */
  readonly causeAt?: number | undefined;
}

export const setThreadSubscription = defineCommand('thread.subscribe', async (decision, change: Change) => {
  const { userId, roomId, threadId, subscribed, causeAt } = change;
  await lockLiveSession(decision, userId);
  const before = await decision.views.get(threadSubscriptions, [userId, roomId, threadId]);
  const automatic = causeAt !== undefined;
  if (automatic && before && !before.subscribed && causeAt < before.position) {
    const message = 'The user has unsubscribed from the thread since that event';
    throw new MatrixError(409, 'IO.ELEMENT.MSC4306.M_CONFLICTING_UNSUBSCRIPTION', message);
  }
  const becomesManual = subscribed && before?.automatic && !automatic;
  if ((before?.subscribed ?? false) === subscribed && !becomesManual) return;
  const body = { userId, roomId, threadId, subscribed, automatic };
  decision.append(newRecord('ThreadSubscriptionSet', body, { releases: before && [before.position] }));
});
