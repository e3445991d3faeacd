import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface DelayedEvent {
  readonly userId: string;
  readonly roomId: string;
  readonly type: string;
  readonly stateKey: string | undefined;
  readonly contentJson: string;
  readonly delayMs: number;
  readonly runningSinceMs: number;
  /** Of the record that holds the content. */
  readonly position: number;
}

export const delayedEvents = new Column<[key: string], DelayedEvent>('delayed_events');
export const delaysByDueTime = new Column<[dueMs: number, position: number], string>('delays_by_due_time', {
  cacheBytes: 0,
});
export const delaysByUser = new Column<[userId: string, key: string], true>('delays_by_user', { cacheBytes: 0 });
export const delayTransactions = new Column<[key: string], true>('delay_transactions', { cacheBytes: 0 });

export const dueMsOf = ({ runningSinceMs, delayMs }: DelayedEvent): number => runningSinceMs + delayMs;

export const delayedEventsView = defineView({
  name: 'delayed_events',
  version: 1,
  columns: [delayedEvents, delaysByDueTime, delaysByUser, delayTransactions],
  records: ['DelayedEventScheduled', 'DelayedEventRestarted', 'DelayedEventFinished'],
  async fold({ type, body, position, timeMs: runningSinceMs, erasable: contentJson = '{}' }, draft) {
    const { key } = body;
    const start = (event: DelayedEvent): void => {
      draft.put(delayedEvents, [key], event);
      draft.put(delaysByDueTime, [dueMsOf(event), event.position], key);
    };
    if (type === 'DelayedEventScheduled') {
      const { userId, roomId, delayMs } = body;
      const stateKey = body.isState ? body.stateKey : undefined;
      start({ userId, roomId, type: body.type, stateKey, contentJson, delayMs, runningSinceMs, position });
      draft.put(delaysByUser, [userId, key], true);
      if (body.fromTransaction) draft.put(delayTransactions, [key], true);
      return;
    }
    const before = await draft.get(delayedEvents, [key]);
    if (!before) return;
    draft.delete(delaysByDueTime, [dueMsOf(before), before.position]);
    if (type === 'DelayedEventRestarted') return start({ ...before, runningSinceMs });
    draft.delete(delayedEvents, [key]);
    draft.delete(delaysByUser, [before.userId, key]);
  },
});
