import { devices } from '../../../projections/views/accounts.js';
import { currentEpoch } from '../../../projections/views/restores.js';
import type { Interruption } from '../../../support/interruption.js';
import type { Homeserver } from '../../context/homeserver.js';
import type { SyncCursor } from '../cursor.js';
import { EphemeralClock } from './clock.js';
import type { Feed } from './feed.js';
import { Feeds } from './feeds.js';
import { Typing } from './typing.js';

export const MAX_TIMEOUT_MS = 5 * 60_000;

export interface Poll {
  readonly deviceId: string;
  readonly timeoutMs: number;
  readonly interruption: Interruption;
}

export interface Attempt<T> {
  readonly answer: T;
  readonly isNews: boolean;
}

const GROUP_SIZE = 16;
/** The group that is still open, for each server in this process. */
const groups = new WeakMap<Feeds, (() => void)[]>();

/** Resumes requests a few at a time, so that the first of a room's many are answered before the last are looked at. */
function inGroups(all: Feeds, resume: () => void): void {
  let group = groups.get(all);
  if (!group || group.length === GROUP_SIZE) {
    const started: (() => void)[] = [];
    group = started;
    groups.set(all, started);
    setImmediate(() => {
      if (groups.get(all) === started) groups.delete(all);
      for (const member of started) member();
    });
  }
  group.push(resume);
}

/** False if the wait ended for any other reason than news. */
function nextNews(all: Feeds, feed: Feed, interruption: Interruption, timeoutMs: number): Promise<boolean> {
  return new Promise((resolve) => {
    const end = (isNews = false): void => {
      clearTimeout(timer);
      feed.waiters.delete(wake);
      interruption.listener = undefined;
      inGroups(all, () => resolve(isNews));
    };
    const wake = (): void => end(true);
    const giveUp = (): void => end();
    const timer = setTimeout(giveUp, timeoutMs);
    feed.waiters.add(wake);
    interruption.listener = giveUp;
  });
}

/**
 * Tries at once, and again whenever the owner's feed has news, until an attempt has something to say or time is up.
 * The feed is exactly at `now` until `attempt` first waits, so it takes what it needs from the feed before that.
 */
export async function longPoll<T>(
  server: Homeserver,
  owner: string,
  poll: Poll,
  attempt: (feed: Feed, now: SyncCursor) => Promise<Attempt<T>>,
): Promise<T> {
  const all = server.service(Feeds);
  const deadlineMs = Date.now() + poll.timeoutMs;
  let checkedAt = server.views.position;
  const epoch = await currentEpoch(server.views);
  let feed = await all.hold(owner);
  try {
    for (;;) {
      while (feed.closed) feed = await all.hold(owner);
      const now = {
        position: server.views.position,
        epoch,
        stamp: server.service(EphemeralClock).now,
        typing: server.service(Typing).anywhere,
      };
      all.flush();
      feed.settle(now);
      const { version } = feed;
      const { answer, isNews } = await attempt(feed, now);
      const leftMs = deadlineMs - Date.now();
      if (isNews || leftMs <= 0 || poll.interruption.happened) return answer;
      if (feed.version === version && !(await nextNews(all, feed, poll.interruption, leftMs))) return answer;
      // A device that has logged out hears nothing more.
      const mayBeRemoved = poll.deviceId !== '' && feed.deviceRemovedAt > checkedAt;
      checkedAt = server.views.position;
      if (mayBeRemoved && !(await server.views.get(devices, [owner, poll.deviceId]))) return answer;
    }
  } finally {
    all.release(feed);
  }
}
