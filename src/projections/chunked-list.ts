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

export const CHUNK_ENTRIES = 32;
const MAX_CHUNKS_PER_READ = 32;

/** Lists in the order of the log that are read with cached gets and never scanned. The caller stores the tail. */
export class ChunkedList<T extends Entry> {
  constructor(readonly column: Column<[list: string, index: number], readonly T[]>) {}

  append(draft: Draft, list: string, { entries, chunks }: ListTail<T>, entry: T): ListTail<T> {
    if (entries.length < CHUNK_ENTRIES) return { entries: [...entries, entry], chunks };
    draft.put(this.column, [list, chunks], entries);
    return { entries: [entry], chunks: chunks + 1 };
  }

  /** Changes the entry of a position, if there is one. */
  async update(
    draft: Draft,
    list: string,
    tail: ListTail<T>,
    position: number,
    change: (entry: T) => T,
  ): Promise<ListTail<T>> {
    const changed = (entries: readonly T[]): T[] => entries.map((one) => (one[0] === position ? change(one) : one));
    if (position >= (tail.entries[0]?.[0] ?? 0)) return { entries: changed(tail.entries), chunks: tail.chunks };
    for (let low = 0, high = tail.chunks - 1; low <= high; ) {
      const index = (low + high) >> 1;
      const chunk = (await draft.get(this.column, [list, index])) as readonly T[];
      if (position < (chunk[0] as T)[0]) high = index - 1;
      else if (position > (chunk.at(-1) as T)[0]) low = index + 1;
      else {
        draft.put(this.column, [list, index], changed(chunk));
        break;
      }
    }
    return tail;
  }

  /** The entries after one position and not after another, oldest first, from the tail and the last full chunks. */
  async between(
    views: Reader,
    list: string,
    tail: ListTail<T>,
    { after, through, maxChunks = tail.chunks }: { after: number; through: number; maxChunks?: number },
  ): Promise<T[]> {
    const parts = [tail.entries];
    const first = Math.max(0, tail.chunks - maxChunks);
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
