import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

/** One that has ended stays, so that sync can tell of it, and so that no older event brings it back. */
export interface ThreadSubscription {
  readonly roomId: string;
  readonly threadId: string;
  readonly subscribed: boolean;
  readonly automatic: boolean;
  readonly position: number;
}

export const threadSubscriptions = new Column<[userId: string, roomId: string, threadId: string], ThreadSubscription>(
  'thread_subscriptions',
);

/** The same, by when they last changed. */
export const subscriptionChanges = new Column<[userId: string, position: number], ThreadSubscription>(
  'thread_subscription_changes',
  { cacheBytes: 0 },
);

/** The position of each user's last change, so that sync need not scan. */
export const lastSubscriptionChanges = new Column<[userId: string], number>('thread_subscription_last');

export const threadSubscriptionsView = defineView({
  name: 'thread_subscriptions',
  version: 1,
  columns: [threadSubscriptions, subscriptionChanges, lastSubscriptionChanges],
  records: ['ThreadSubscriptionSet', 'AccountDeactivated'],
  async fold({ type, body, position }, draft) {
    if (type === 'AccountDeactivated') {
      await draft.deleteRange(threadSubscriptions, { prefix: [body.userId] });
      await draft.deleteRange(subscriptionChanges, { prefix: [body.userId] });
      return draft.delete(lastSubscriptionChanges, [body.userId]);
    }
    const { userId, roomId, threadId, subscribed, automatic } = body;
    const before = await draft.get(threadSubscriptions, [userId, roomId, threadId]);
    if (before) draft.delete(subscriptionChanges, [userId, before.position]);
    const after = { roomId, threadId, subscribed, automatic, position };
    draft.put(threadSubscriptions, [userId, roomId, threadId], after);
    draft.put(subscriptionChanges, [userId, position], after);
    draft.put(lastSubscriptionChanges, [userId], position);
  },
});
