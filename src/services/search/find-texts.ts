import {
  firstPlainChunk,
  searchBlocks,
  searchPostings,
  searchTails,
  searchTexts,
  shardOf,
} from '../../projections/views/search.js';
import type { Reader } from '../../store/reader.js';

const MIN_PREFIX_LENGTH = 3;
const BLOCKS_PER_READ = 32;

/** A longer query term also finds the words that start with it, which stands in for stemming in every language. */
export const termMatches = (wanted: string, term: string): boolean =>
  wanted.length >= MIN_PREFIX_LENGTH ? term.startsWith(wanted) : term === wanted;

/** The positions, up to `through` and newest first, of a room's events that have all of the terms. */
export async function findTexts(
  views: Reader,
  roomId: string,
  terms: readonly string[],
  through: number,
  limit: number,
): Promise<number[]> {
  const tail = await views.get(searchTails, [roomId]);
  if (!tail) return [];
  const chunks = await searchTexts.chunks(views, roomId, firstPlainChunk(tail), tail.chunks);
  const recent = [...chunks.flat(), ...tail.entries]
    .filter(
      ([position, text]) =>
        position <= through && terms.every((wanted) => text.split(' ').some((term) => termMatches(wanted, term))),
    )
    .map(([position]) => position);
  // A set, because chunks may be inverted into a block while they are read.
  const found = new Set(recent);

  let before: [string, number] | undefined;
  for (
    let more = firstPlainChunk(tail) > 0 || chunks.some((chunk) => chunk.length === 0);
    more && found.size < limit;
  ) {
    const blocks = await views.scan(searchBlocks, { prefix: [roomId], before, reverse: true, limit: BLOCKS_PER_READ });
    const matches = await Promise.all(blocks.map(({ key, value }) => inBlock(views, key, value, terms)));
    for (const position of matches.flat()) if (position <= through) found.add(position);
    before = blocks.at(-1)?.key;
    more = blocks.length === BLOCKS_PER_READ;
  }
  return [...found].sort((a, b) => b - a).slice(0, limit);
}

async function inBlock(
  views: Reader,
  [roomId, last]: [string, number],
  positions: readonly number[],
  terms: readonly string[],
): Promise<number[]> {
  const shards = await views.getMany(
    searchPostings,
    terms.map((term) => [roomId, shardOf(term), last] as const),
  );
  const holders = terms.map(
    (wanted, at) =>
      new Set((shards[at] ?? []).flatMap(([term, indexes]) => (termMatches(wanted, term) ? indexes : []))),
  );
  return positions.filter((_, index) => holders.every((indexes) => indexes.has(index)));
}
