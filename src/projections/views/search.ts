import { crc32 } from 'node:zlib';
import { asObject, asString } from '../../matrix/json.js';
import type { Pdu } from '../../matrix/pdu.js';
import { indexTerms } from '../../matrix/search-terms.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { ChunkedList, EMPTY_LIST, type ListTail } from '../chunked-list.js';
import { isInTimeline, pduOf } from '../pdu-record.js';
import { prefetchNewRooms } from '../prefetch.js';
import { defineView } from '../view.js';

// A room's texts gather in a tail, spill into chunks, and are inverted a block at a time. So a message costs one put
// on a hot key, and a query reads one shard of each block.
const CHUNK_TEXTS = 16;
const BLOCK_CHUNKS = 32;
const SHARDS = 16;
const MAX_TERMS_PER_TEXT = 1000;

/** The member of `content` that is searched, by event type. */
export const SEARCHED_MEMBERS: ReadonlyMap<string, string> = new Map([
  ['m.room.message', 'body'],
  ['m.room.name', 'name'],
  ['m.room.topic', 'topic'],
]);

/** An event's distinct terms, each with a space before it. A redacted event keeps its place and has none. */
export type Text = readonly [position: number, terms: string];

/** Terms in order, each with the indexes in its block of the texts that have it. */
type Postings = readonly (readonly [term: string, indexes: readonly number[]])[];

export const searchTails = new Column<[roomId: string], ListTail<Text>>('search_tails', { cacheBytes: 1024 * 1024 });
export const searchTexts = new ChunkedList<Text>(new Column('search_chunks'), CHUNK_TEXTS);
/** The positions of a block's texts. A block is named by the last of them. */
export const searchBlocks = new Column<[roomId: string, last: number], readonly number[]>('search_blocks');
export const searchPostings = new Column<[roomId: string, shard: number, last: number], Postings>('search_postings', {
  cacheBytes: 0,
});

/** By the first two characters, so that the terms which share a longer start share a shard. */
export const shardOf = (term: string): number => crc32(term.slice(0, 2)) % SHARDS;

export function searchedText({ type, content }: Pdu): string {
  return asString(content[SEARCHED_MEMBERS.get(type) ?? '']) ?? '';
}

/** The text that an edit puts in the place of its original's. */
export const editedText = (edit: Pdu): string =>
  searchedText({ ...edit, content: asObject(edit.content['m.new_content']) ?? {} });

/** The chunks before this one have been inverted, and deleted. */
export const firstPlainChunk = ({ chunks }: ListTail<Text>): number => chunks - (chunks % BLOCK_CHUNKS);

async function invert(roomId: string, end: number, draft: Draft): Promise<void> {
  const texts = (await searchTexts.chunks(draft, roomId, end - BLOCK_CHUNKS, end)).flat();
  const byTerm = new Map<string, number[]>();
  for (const [index, [, terms]] of texts.entries()) {
    for (const term of terms.split(' ')) if (term && !byTerm.get(term)?.push(index)) byTerm.set(term, [index]);
  }
  const shards = Array.from({ length: SHARDS }, (): [string, number[]][] => []);
  for (const term of [...byTerm.keys()].sort()) shards[shardOf(term)]?.push([term, byTerm.get(term) as number[]]);

  const last = (texts.at(-1) as Text)[0];
  for (let index = end - BLOCK_CHUNKS; index < end; index++) draft.delete(searchTexts.column, [roomId, index]);
  draft.put(
    searchBlocks,
    [roomId, last],
    texts.map(([position]) => position),
  );
  for (const [shard, postings] of shards.entries())
    if (postings.length > 0) draft.put(searchPostings, [roomId, shard, last], postings);
}

function add(roomId: string, before: ListTail<Text>, text: Text, draft: Draft): Promise<void> | void {
  const tail = searchTexts.append(draft, roomId, before, text);
  draft.put(searchTails, [roomId], tail);
  if (firstPlainChunk(tail) > firstPlainChunk(before)) return invert(roomId, tail.chunks, draft);
}

/** Leaves the cells as they would be had the event never had a text. */
async function remove(roomId: string, position: number, draft: Draft): Promise<void> {
  const tail = await draft.get(searchTails, [roomId]);
  if (!tail) return;
  const plain = await searchTexts.locate(draft, roomId, tail, position, firstPlainChunk(tail));
  if (plain) {
    const entries = plain.entries.map((text): Text => (text[0] === position ? [position, ''] : text));
    if (plain.index === tail.chunks) draft.put(searchTails, [roomId], { entries, chunks: tail.chunks });
    else draft.put(searchTexts.column, [roomId, plain.index], entries);
    return;
  }

  const [block] = await draft.scan(searchBlocks, { prefix: [roomId], from: [roomId, position], limit: 1 });
  const index = block?.value.indexOf(position) ?? -1;
  if (!block || index < 0) return;
  const keys = Array.from({ length: SHARDS }, (_, shard) => [roomId, shard, block.key[1]] as const);
  const shards = await draft.getMany(searchPostings, keys);
  for (const [shard, key] of keys.entries()) {
    const kept = (shards[shard] ?? [])
      .map(([term, indexes]) => [term, indexes.filter((other) => other !== index)] as const)
      .filter(([, indexes]) => indexes.length > 0);
    if (kept.length > 0) draft.put(searchPostings, key, kept);
    else draft.delete(searchPostings, key);
  }
}

export const searchView = defineView({
  name: 'search',
  version: 3,
  columns: [searchTails, searchTexts.column, searchBlocks, searchPostings],
  records: ['PduRecorded'],
  prefetch: prefetchNewRooms(searchTails),
  fold(record, draft) {
    const { roomId, verdict, redacts } = record.body;
    if (redacts) return remove(roomId, redacts.position, draft);
    const pdu = pduOf(record);
    if (!isInTimeline(verdict) || !SEARCHED_MEMBERS.has(pdu.type)) return undefined;
    const texts = pdu.content['m.new_content'] ? `${editedText(pdu)} ${searchedText(pdu)}` : searchedText(pdu);
    const terms = [...new Set(indexTerms(texts))].slice(0, MAX_TERMS_PER_TEXT);
    const text: Text = [record.position, ['', ...terms].join(' ')];
    return draft.withCell(searchTails, [roomId], (tail = EMPTY_LIST) => add(roomId, tail, text, draft));
  },
});
