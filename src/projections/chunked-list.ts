import type { Column } from '../store/column.js';
import type { Draft } from '../store/draft.js';
import type { Reader } from '../store/reader.js';

/** An entry starts with the position of its record. */
type Entry = readonly [position: number, ...rest: unknown[]];

export interface ListTail<T> {
  readonly entries: readonly T[];
  /** How many full chunks come before these entries. */
  readonly chunks: number;
}

export const EMPTY_LIST: ListTail<never> = { entries: [], chunks: 0 };

const MAX_CHUNKS_PER_READ = 32;

/**
 * Lists in the order of the log. They are read with cached gets, since a scan costs several trips to another thread.
 * The caller stores the tail, with whatever else it knows of the list, so an entry costs one put on a hot key.
 */
export class ChunkedList<T extends Entry> {
  constructor(
    readonly column: Column<[list: string, index: number], readonly T[]>,
    readonly chunkEntries = 32,
  ) {}

  append(draft: Draft, list: string, { entries, chunks }: ListTail<T>, entry: T): ListTail<T> {
    // A spread would copy twice, and leave room for half as many again.
    if (entries.length < this.chunkEntries) return { entries: entries.concat([entry]), chunks };
    draft.insert(this.column, [list, chunks], entries);
    return { entries: [entry], chunks: chunks + 1 };
  }

  /** The chunks numbered from `start` up to but not including `end`. One that its view has deleted is empty. */
  async chunks(views: Reader, list: string, start: number, end: number): Promise<(readonly T[])[]> {
    if (end <= start) return [];
    const keys = Array.from({ length: end - start }, (_, offset) => [list, start + offset] as const);
    return (await views.getMany(this.column, keys)).map((chunk) => chunk ?? []);
  }

  /** The last chunk from `first` on, or the tail, that begins at or before a position. */
  async locate(
    views: Reader,
    list: string,
    tail: ListTail<T>,
    position: number,
    first = 0,
  ): Promise<{ index: number; entries: readonly T[] } | undefined> {
    if (position >= (tail.entries[0]?.[0] ?? 0)) return { index: tail.chunks, entries: tail.entries };
    let found: { index: number; entries: readonly T[] } | undefined;
    // Most positions asked for are recent, so the search starts at the tail and widens.
    for (let low = first, high = tail.chunks - 1, step = 0; low <= high; step = step * 2 + 1) {
      const index = Math.max(high - step, (low + high) >> 1);
      const entries = (await views.get(this.column, [list, index])) as readonly T[];
      if ((entries[0] as T)[0] > position) high = index - 1;
      else [found, low] = [{ index, entries }, index + 1];
    }
    return found;
  }

  /** As `countThrough`, if the position is recent enough for the tail to tell. */
  countInTail({ entries, chunks }: ListTail<T>, position: number): number | undefined {
    const count = countIn(entries, position);
    return count > 0 || chunks === 0 ? chunks * this.chunkEntries + count : undefined;
  }

  /** How many entries there are up to and including a position. */
  async countThrough(views: Reader, list: string, tail: ListTail<T>, position: number): Promise<number> {
    const recent = this.countInTail(tail, position);
    if (recent !== undefined) return recent;
    const found = await this.locate(views, list, tail, position);
    return found ? found.index * this.chunkEntries + countIn(found.entries, position) : 0;
  }

  /** The entries numbered from `start` up to but not including `end`, oldest first. */
  async slice(views: Reader, list: string, tail: ListTail<T>, start: number, end: number): Promise<T[]> {
    const first = Math.min(Math.floor(Math.max(0, start) / this.chunkEntries), tail.chunks);
    const full = Math.min(Math.ceil(end / this.chunkEntries), tail.chunks);
    const earlier = first < full ? await this.chunks(views, list, first, full) : [];
    const offset = first * this.chunkEntries;
    return ([] as T[]).concat(...earlier, tail.entries).slice(Math.max(0, start) - offset, Math.max(0, end - offset));
  }

  /** The entries after one position and not after another, oldest first, in the chunks from `first` on. */
  async between(
    views: Reader,
    list: string,
    tail: ListTail<T>,
    { after, through, first = 0 }: { after: number; through: number; first?: number },
  ): Promise<T[]> {
    const parts = [tail.entries];
    for (let end = tail.chunks, size = 1; end > first && (parts[0]?.[0]?.[0] ?? 0) > after; ) {
      const start = Math.max(first, end - size);
      parts.unshift(...(await this.chunks(views, list, start, end)));
      end = start;
      size = Math.min(size * 4, MAX_CHUNKS_PER_READ);
    }
    const found: T[] = [];
    for (const part of parts) for (const entry of part) if (entry[0] > after && entry[0] <= through) found.push(entry);
    return found;
  }
}

function countIn(entries: readonly Entry[], position: number): number {
  let count = entries.length;
  while (count > 0 && (entries[count - 1] as Entry)[0] > position) count--;
  return count;
}
