import type { Outline } from '../../projections/views/outlines.js';
import { MAIN_THREAD, MAX_THREADS, type ReadMarks } from '../../projections/views/read-marks.js';
import { PRIVATE_RECEIPT, PUBLIC_RECEIPT, receipts } from '../../projections/views/receipts.js';
import type { Reader } from '../../store/reader.js';

/** The thread that a user has read by sending this event. Reactions, edits and state such as a new name say nothing. */
export function threadReadBy(userId: string, [, sender, type, , traits]: Outline): string | undefined {
  if (sender !== userId || traits?.stateKey !== undefined || traits?.relation) return undefined;
  return type === 'm.reaction' || type === 'm.room.redaction' ? undefined : (traits?.thread ?? MAIN_THREAD);
}

/** How far a user has read each thread of a room, by receipts and by their own messages. */
export class Reading {
  /** Everything up to here is read. */
  readonly floor: number;
  /** The user's last message in each thread, among the events that have been noted. */
  readonly sent: Map<string, number>;
  readonly #received: Map<string, number>;
  readonly #isAbridged: boolean;

  constructor(
    readonly userId: string,
    marks: ReadMarks,
    joinedAt: number,
    sent: Iterable<readonly [string, number]> = [],
  ) {
    this.floor = Math.max(marks.room, joinedAt);
    this.sent = new Map([...sent].filter(([, position]) => position > this.floor));
    this.#received = new Map(marks.threads);
    this.#isAbridged = marks.threads.length >= MAX_THREADS;
  }

  markOf(thread: string): number {
    return Math.max(this.floor, this.#received.get(thread) ?? 0, this.sent.get(thread) ?? 0);
  }

  /** Makes `markOf` exact for these threads, even for a user who has read more of them than their marks hold. */
  async recall(views: Reader, roomId: string, threads: Iterable<string>): Promise<void> {
    if (!this.#isAbridged) return;
    const unknown = [...new Set(threads)].filter((thread) => !this.#received.has(thread));
    for (const type of [PUBLIC_RECEIPT, PRIVATE_RECEIPT]) {
      const found = await views.getMany(
        receipts,
        unknown.map((thread) => [this.userId, roomId, type, thread] as const),
      );
      for (const [index, thread] of unknown.entries()) {
        this.#received.set(thread, Math.max(this.#received.get(thread) ?? 0, found[index]?.eventPosition ?? 0));
      }
    }
  }

  noteOwn(entries: readonly Outline[]): void {
    for (const entry of entries) {
      const thread = threadReadBy(this.userId, entry);
      if (thread && entry[0] > this.markOf(thread)) this.sent.set(thread, entry[0]);
    }
  }

  /** Those of the entries that may be unread. An event that relates to another may be in any thread. */
  sift(entries: readonly Outline[]): Outline[] {
    this.noteOwn(entries);
    return entries.filter(
      ([position, sender, , , traits]) =>
        sender !== this.userId &&
        position > (traits?.relation ? this.floor : this.markOf(traits?.thread ?? MAIN_THREAD)),
    );
  }
}
