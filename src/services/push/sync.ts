import type { JsonObject } from '../../matrix/json.js';
import { MAIN_THREAD } from '../../projections/views/read-marks.js';
import type { Homeserver } from '../context/homeserver.js';
import { type Preferences, preferencesOf } from './judge.js';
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
