import { LRUCache } from 'lru-cache';
import { memberships } from '../../projections/views/memberships.js';
import type { OutlineTail } from '../../projections/views/outlines.js';
import { outlines, outlineTails } from '../../projections/views/outlines.js';
import { MAIN_THREAD, NOTHING_READ, type ReadMarks, readMarks } from '../../projections/views/read-marks.js';
import { memberCounts } from '../../projections/views/room-joined.js';
import type { Reader } from '../../store/reader.js';
import { atMost } from '../../support/at-most.js';
import type { Homeserver } from '../context/homeserver.js';
import { Judge, type Preferences } from './judge.js';
import { Reading } from './reading.js';
import { type Blocks, Tally } from './tally.js';

export type Counts = { readonly notification_count: number; readonly highlight_count: number };

/** By thread, with the main timeline as `main`. A thread with nothing unread is absent. */
export type ThreadCounts = ReadonlyMap<string, Counts>;

const NONE: ThreadCounts = new Map();
const MAX_TALLIES = 5000;

/** Counts as of a position. While the rules stay as they are, only what has changed since needs to be judged. */
interface Counted {
  readonly basis: string;
  readonly ignored: ReadonlySet<string>;
  readonly judge: Judge | undefined;
  readonly marks: ReadMarks;
  readonly sent: ReadonlyMap<string, number>;
  readonly redactions: number;
  /** How many of the room's events are covered. */
  readonly end: number;
  readonly blocks: Blocks;
  readonly counts: ThreadCounts;
}

export class UnreadTallies extends LRUCache<string, Counted> {
  constructor() {
    super(atMost(MAX_TALLIES));
  }
}

const isSameSet = (a: ReadonlySet<string>, b: ReadonlySet<string>): boolean =>
  a === b || (a.size === b.size && [...a].every((member) => b.has(member)));

/** The numbers of the events that were redacted since a count, or undefined if it has to be made afresh. */
async function redactedSince(
  views: Reader,
  [userId, roomId]: readonly [string, string],
  tail: OutlineTail,
  kept: Counted,
): Promise<number[] | undefined> {
  const missed = tail.redactions - kept.redactions;
  if (missed > tail.lastRedacted.length) return undefined;
  const numbers: number[] = [];
  for (const position of missed > 0 ? tail.lastRedacted.slice(-missed) : []) {
    const count = await outlines.countThrough(views, roomId, tail, position);
    const [target] = await outlines.slice(views, roomId, tail, count - 1, count);
    // The user's own message may have marked others as read.
    if (target?.[1] === userId && target[2] !== 'm.reaction') return undefined;
    numbers.push(count - 1);
  }
  return numbers;
}

function byThread(blocks: Blocks): ThreadCounts {
  const counts = new Map<string, Counts>();
  for (const runs of blocks.values()) {
    for (const [thread, { count, highlights }] of runs) {
      const before = counts.get(thread);
      counts.set(thread, {
        notification_count: (before?.notification_count ?? 0) + count,
        highlight_count: (before?.highlight_count ?? 0) + highlights,
      });
    }
  }
  return counts;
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
  const basis = `${preferences.position} ${preferences.subscriptionsAt} ${own.position}`;
  const end = await outlines.countThrough(views, roomId, tail, through);
  const kept = server.service(UnreadTallies).get(key);
  const isComparable =
    kept?.basis === basis && isSameSet(kept.ignored, ignored) && (kept.judge?.holdsFor(members?.joined ?? 0) ?? true);
  // Another request may have come further meanwhile, and its counts are the more recent.
  const isCurrent = isComparable && kept.end === end && kept.marks === marks && kept.redactions >= tail.redactions;
  if (isCurrent || (isComparable && kept.end > end)) return kept.counts;

  const redacted = isComparable ? await redactedSince(views, [userId, roomId], tail, kept) : undefined;
  const earlier = redacted && kept;
  let judge = isComparable ? kept.judge : undefined;
  const openJudge = async (): Promise<Judge> => {
    judge ??= await Judge.open(server, preferences, roomId, own);
    return judge;
  };
  const reading = new Reading(userId, marks, own.joinedAt, earlier?.sent);
  await reading.recall(views, roomId, [MAIN_THREAD]);
  const tally = new Tally(views, roomId, tail, reading, openJudge, earlier?.blocks);
  const known = earlier?.end ?? 0;
  const isFloorNew = earlier?.marks !== marks;
  await tally.extend(
    isFloorNew ? Math.max(known, await outlines.countThrough(views, roomId, tail, reading.floor)) : known,
    end,
  );
  await tally.settle(end, redacted ?? []);
  const { blocks } = tally;
  const counts = byThread(blocks);
  const { redactions } = tail;
  server
    .service(UnreadTallies)
    .set(key, { basis, ignored, judge, marks, sent: reading.sent, redactions, end, blocks, counts });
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
