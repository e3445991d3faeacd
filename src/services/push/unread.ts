import { LRUCache } from 'lru-cache';
import { memberships } from '../../projections/views/memberships.js';
import { outlines, outlineTails, windowStart } from '../../projections/views/outlines.js';
import { NOTHING_READ, type ReadMarks, readMarks } from '../../projections/views/read-marks.js';
import { memberCounts } from '../../projections/views/room-joined.js';
import { atMost } from '../../support/at-most.js';
import type { Homeserver } from '../context/homeserver.js';
import { Judge, type Preferences } from './judge.js';
import { Reading, threadReadBy } from './reading.js';

export type Counts = { readonly notification_count: number; readonly highlight_count: number };

/** By thread, with the main timeline as `main`. A thread with nothing unread is absent. */
export type ThreadCounts = ReadonlyMap<string, Counts>;

const NONE: ThreadCounts = new Map();
const MAX_TALLIES = 5000;

/** Counts as of a position. While nothing that they rest on changes, only later events need to be judged. */
interface Tally {
  readonly basis: string;
  readonly marks: ReadMarks;
  readonly ignored: ReadonlySet<string>;
  readonly judge: Judge | undefined;
  readonly through: number;
  readonly counts: ThreadCounts;
}

export class UnreadTallies extends LRUCache<string, Tally> {
  constructor() {
    super(atMost(MAX_TALLIES));
  }
}

/** What a joined member has not read among a room's events up to a position. */
export async function countUnread(
  server: Homeserver,
  preferences: Preferences,
  roomId: string,
  position: number,
): Promise<ThreadCounts> {
  const { views } = server;
  const { userId, ignored } = preferences;
  const [tail, own, marks = NOTHING_READ, members] = await Promise.all([
    views.get(outlineTails, [roomId]),
    views.get(memberships, [userId, roomId]),
    views.get(readMarks, [userId, roomId]),
    views.get(memberCounts, [roomId]),
  ]);
  const through = Math.min(position, tail?.entries.at(-1)?.[0] ?? 0);
  if (!tail || own?.membership !== 'join' || through <= Math.max(marks.room, own.joinedAt)) return NONE;

  const key = `${userId} ${roomId}`;
  const size = Math.min(members?.joined ?? 0, 3);
  const basis = `${preferences.position} ${own.position} ${tail.redactions} ${windowStart(tail.chunks)} ${size}`;
  const kept = server.service(UnreadTallies).get(key);
  const comparable = kept?.basis === basis && kept.ignored === ignored ? kept : undefined;
  const earlier = comparable?.marks === marks && comparable.through <= through ? comparable : undefined;
  if (earlier?.through === through) return earlier.counts;

  const reading = new Reading(userId, marks, own.joinedAt);
  const counts = new Map(earlier?.counts);
  const entries = earlier
    ? await outlines.between(views, roomId, tail, { after: earlier.through, through, first: windowStart(tail.chunks) })
    : await reading.unread(views, roomId, tail, through);
  if (earlier) for (const entry of entries) counts.delete(threadReadBy(userId, entry) ?? '');
  const unread = earlier ? reading.sift(entries) : entries;

  let judge = comparable?.judge;
  if (unread.some(([, sender]) => sender !== userId)) {
    judge ??= await Judge.open(server, preferences, roomId, own);
    for (const { position: at, thread, highlight } of await judge.notifications(unread)) {
      if (at <= reading.markOf(thread)) continue;
      const before = counts.get(thread);
      counts.set(thread, {
        notification_count: (before?.notification_count ?? 0) + 1,
        highlight_count: (before?.highlight_count ?? 0) + Number(highlight),
      });
    }
  }
  server.service(UnreadTallies).set(key, { basis, marks, ignored, judge, through, counts });
  return counts;
}

export function sumOf(counts: Iterable<Counts>): Counts {
  const sum = { notification_count: 0, highlight_count: 0 };
  for (const { notification_count, highlight_count } of counts) {
    sum.notification_count += notification_count;
    sum.highlight_count += highlight_count;
  }
  return sum;
}
