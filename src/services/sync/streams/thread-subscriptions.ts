import type { JsonObject } from '../../../matrix/json.js';
import { streamToken } from '../../../projections/read/tokens.js';
import { lastSubscriptionChanges, subscriptionChanges } from '../../../projections/views/thread-subscriptions.js';
import type { Reader } from '../../../store/reader.js';

const DEFAULT_CHANGES = 100;
const MAX_CHANGES = 512;

export interface SubscriptionPage {
  /** `subscribed` and `unsubscribed`, by room and thread. One that would be empty is left out. */
  readonly changes: JsonObject;
  /** The token from which the older changes in the range are read, if there are any. */
  readonly rest: string | undefined;
}

/** The latest changes to a user's thread subscriptions in a range of the log. */
export async function subscriptionsBetween(
  views: Reader,
  userId: string,
  { after, through, limit }: { after: number; through: number; limit: number | undefined },
): Promise<SubscriptionPage> {
  const size = Math.min(limit ?? DEFAULT_CHANGES, MAX_CHANGES);
  const hasNews = ((await views.get(lastSubscriptionChanges, [userId])) ?? 0) > after;
  const range = { after: [userId, after], through: [userId, through], reverse: true, limit: size + 1 };
  const cells = hasNews ? await views.scan(subscriptionChanges, range) : [];
  const changes: Record<string, Record<string, JsonObject>> = {};
  for (const { value } of cells.slice(0, size)) {
    const { roomId, threadId, subscribed, automatic, position } = value;
    const name = subscribed ? 'subscribed' : 'unsubscribed';
    const rooms = changes[name] ?? {};
    rooms[roomId] = {
      ...rooms[roomId],
      [threadId]: { automatic: subscribed ? automatic : undefined, bump_stamp: position },
    };
    changes[name] = rooms;
  }
  const next = cells[size];
  return { changes, rest: next && streamToken(next.value.position) };
}
