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

const CHUNK_ENTRIES = 32;
const MAX_CHUNKS_PER_READ = 32;

/** A copy with one more item. A spread would copy twice, and leave room for half as many again. */
export const appended = <T>(items: readonly T[], item: T): T[] => items.concat([item]);

/** Lists in the order of the log that are read with cached gets and never scanned. The caller stores the tail. */
export class ChunkedList<T extends Entry> {
  constructor(readonly column: Column<[list: string, index: number], readonly T[]>) {}

  append(draft: Draft, list: string, { entries, chunks }: ListTail<T>, entry: T): ListTail<T> {
    if (entries.length < CHUNK_ENTRIES) return { entries: appended(entries, entry), chunks };
    draft.put(this.column, [list, chunks], entries);
    return { entries: [entry], chunks: chunks + 1 };
  }

  /** The chunk, or the tail, whose entries span a position. */
  async locate(
    views: Reader,
    list: string,
    tail: ListTail<T>,
    position: number,
  ): Promise<{ index: number; entries: readonly T[] } | undefined> {
    if (position >= (tail.entries[0]?.[0] ?? 0)) return { index: tail.chunks, entries: tail.entries };
    for (let low = 0, high = tail.chunks - 1; low <= high; ) {
      const index = (low + high) >> 1;
      const entries = (await views.get(this.column, [list, index])) as readonly T[];
      if (position < (entries[0] as T)[0]) high = index - 1;
      else if (position > (entries.at(-1) as T)[0]) low = index + 1;
      else return { index, entries };
    }
    return undefined;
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
      const keys = Array.from({ length: end - start }, (_, offset) => [list, start + offset] as const);
      parts.unshift(...(await views.getMany(this.column, keys)).map((chunk) => chunk ?? []));
      end = start;
      size = Math.min(size * 4, MAX_CHUNKS_PER_READ);
    }
    const found: T[] = [];
    for (const part of parts) for (const entry of part) if (entry[0] > after && entry[0] <= through) found.push(entry);
    return found;
  }
}
