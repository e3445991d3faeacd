import type { JsonObject } from '../../matrix/json.js';
import { accountData, GLOBAL, IGNORED_USER_LIST } from '../../projections/views/account-data.js';
import type { Membership } from '../../projections/views/memberships.js';
import { type Outline, outlines, outlineTails } from '../../projections/views/outlines.js';
import { MAIN_THREAD, readMarks } from '../../projections/views/read-marks.js';
import type { Homeserver } from '../context/homeserver.js';
import { Judge, type Preferences, preferencesOf } from './judge.js';
import { threadReadBy } from './reading.js';
import { type Counts, countUnread, sumOf } from './unread.js';

export interface UnreadCounts {
  readonly unread_notifications: Counts;
  readonly unread_thread_notifications?: Record<string, Counts>;
}

/** What one sync request says about notifications. A PushRulesSet wakes its user. */
export class PushSync {
  private constructor(
    readonly server: Homeserver,
    readonly preferences: Preferences,
  ) {}

  static async open(server: Homeserver, userId: string): Promise<PushSync> {
    return new PushSync(server, await preferencesOf(server, userId));
  }

  /** The `m.push_rules` account data, unless it has not changed since a position. */
  rulesEvent(since?: number): JsonObject | undefined {
    const { position, ruleset } = this.preferences;
    if (since !== undefined && position <= since) return undefined;
    return { type: 'm.push_rules', content: { global: ruleset() } };
  }

  /** Whether the user's rules, subscriptions or ignore list have changed since a position, and a room's counts with them. */
  async mayHaveRecounted(roomId: string, since: number): Promise<boolean> {
    const { views } = this.server;
    const { userId, position, subscriptionsAt } = this.preferences;
    const ignoredAt = (await views.get(accountData, [userId, GLOBAL, IGNORED_USER_LIST]))?.position ?? 0;
    if (Math.max(position, subscriptionsAt, ignoredAt) <= since) return false;
    const [tail, marks] = await Promise.all([
      views.get(outlineTails, [roomId]),
      views.get(readMarks, [userId, roomId]),
    ]);
    return (tail?.entries.at(-1)?.[0] ?? 0) > (marks?.room ?? 0);
  }

  /** Whether a joined room's events in a range may have changed its counts. The range must be short. */
  async countsAnyOf(roomId: string, own: Membership, after: number, through: number): Promise<boolean> {
    const { server, preferences } = this;
    const tail = await server.views.get(outlineTails, [roomId]);
    const entries = tail ? await outlines.between(server.views, roomId, tail, { after, through }) : [];
    const lowers = (entry: Outline): boolean =>
      entry[2] === 'm.room.redaction' || threadReadBy(preferences.userId, entry) !== undefined;
    if (entries.some(lowers)) return true;
    return (await (await Judge.open(server, preferences, roomId, own)).notifications(entries)).length > 0;
  }

  /** The members of a joined room's entry, as of a position. They change with its events and the user's receipts. */
  async unread(roomId: string, through: number, byThread = false): Promise<UnreadCounts> {
    const counts = await countUnread(this.server, this.preferences, roomId, through);
    if (!byThread) return { unread_notifications: sumOf(counts.values()) };
    const threads = [...counts].filter(([thread]) => thread !== MAIN_THREAD);
    const unread_notifications = counts.get(MAIN_THREAD) ?? sumOf([]);
    if (threads.length === 0) return { unread_notifications };
    return { unread_notifications, unread_thread_notifications: Object.fromEntries(threads) };
  }
}
