import { type Outline, type OutlineTail, outlines, windowStart } from '../../projections/views/outlines.js';
import { MAIN_THREAD, type ReadMarks } from '../../projections/views/read-marks.js';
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
  readonly #threads: Map<string, number>;

  constructor(
    readonly userId: string,
    marks: ReadMarks,
    joinedAt: number,
  ) {
    this.floor = Math.max(marks.room, joinedAt);
    this.#threads = new Map(marks.threads);
  }

  markOf(thread: string): number {
    return Math.max(this.floor, this.#threads.get(thread) ?? 0);
  }

  noteOwn(entries: readonly Outline[]): void {
    for (const entry of entries) {
      const thread = threadReadBy(this.userId, entry);
      if (thread && entry[0] > this.markOf(thread)) this.#threads.set(thread, entry[0]);
    }
  }

  /** Those of the entries that may be unread. An event that relates to another may be in any thread. */
  sift(entries: readonly Outline[]): Outline[] {
    this.noteOwn(entries);
    return entries.filter(
      ([position, , , , traits]) =>
        position > (traits?.relation ? this.floor : this.markOf(traits?.thread ?? MAIN_THREAD)),
    );
  }

  /** The events that may be unread. Behind the main timeline's mark, only chunks with threads are read. */
  async unread(views: Reader, roomId: string, tail: OutlineTail, through: number): Promise<Outline[]> {
    this.noteOwn(tail.entries.filter(([position]) => position <= through));
    const after = Math.min(this.markOf(MAIN_THREAD), through);
    const recent = await outlines.between(views, roomId, tail, { after, through, first: windowStart(tail.chunks) });
    if (after <= this.floor) return this.sift(recent);
    const keys = tail.threaded.map((index) => [roomId, index] as const);
    const chunks = keys.length === 0 ? [] : await views.getMany(outlines.column, keys);
    const earlier = [...chunks, tail.entries].flatMap((chunk = []) =>
      chunk.filter(([position, , , , traits]) => traits?.thread && position <= after),
    );
    return this.sift([...earlier, ...recent]);
  }
}
