import { invalidParam, MatrixError } from '../../matrix/errors.js';
import type { EventFilter } from '../../matrix/filter.js';
import { indexTerms, queryTerms } from '../../matrix/search-terms.js';
import { predecessorOf } from '../../projections/read/succession.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { memberships } from '../../projections/views/memberships.js';
import { SEARCHED_MEMBERS } from '../../projections/views/search.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { findTexts, termMatches } from './find-texts.js';
import { asEdited } from './present-texts.js';

/** A search looks at this many of the newest matches. */
const MAX_MATCHES = 2000;
const MAX_QUERY_TERMS = 32;
const MAX_PAGE = 100;

export interface EventSearch {
  readonly term: string;
  /** Such as `content.body`. All three by default. */
  readonly keys?: readonly string[] | undefined;
  readonly filter: EventFilter;
  readonly orderBy: 'rank' | 'recent';
  readonly from?: string | undefined;
}

export interface Hit {
  readonly event: StoredEvent;
  /** The share of the text's terms that the query matches. */
  readonly rank: number;
}

export interface Hits {
  readonly hits: readonly Hit[];
  readonly count: number;
  readonly next: string | undefined;
}

/** A token pins the end of the log, so that new messages do not shift the pages. */
function parseFrom(from: string): [through: number, offset: number] {
  const [, through, offset] = /^q1_(\d{1,15})_(\d{1,6})$/.exec(from) ?? [];
  if (!through) throw invalidParam('next_batch is not a token of a search');
  return [Number(through), Number(offset)];
}

/** 0 unless the text has all that is wanted. */
function rankOf(text: string, wanted: readonly string[]): number {
  const terms = indexTerms(text);
  if (!wanted.every((one) => terms.some((term) => termMatches(one, term)))) return 0;
  return terms.filter((term) => wanted.some((one) => termMatches(one, term))).length / terms.length;
}

/** The rooms that the user is or was in and the filter asks for, with the rooms that those have replaced. */
async function roomsToSearch({ rooms, views }: Homeserver, userId: string, filter: EventFilter): Promise<string[]> {
  const own = new Set<string>();
  for await (const { key, value } of scanAll(views, memberships, { prefix: [userId] })) {
    if (value.joinedAt > 0 && !value.forgotten) own.add(key[1]);
  }
  const chosen = new Set([...own].filter((roomId) => filter.allowsRoom(roomId)));
  if (chosen.size === own.size) return [...own];
  for (const roomId of chosen) {
    const earlier = await predecessorOf(rooms, roomId);
    if (earlier && !filter.excludesRoom(earlier)) chosen.add(earlier);
  }
  return [...chosen].filter((roomId) => own.has(roomId));
}

async function visibleMatches(
  server: Homeserver,
  viewer: Viewer,
  filter: EventFilter,
  terms: readonly string[],
  through: number,
): Promise<StoredEvent[]> {
  let positions: number[] = [];
  for (const roomId of await roomsToSearch(server, viewer.userId, filter)) {
    const found = await findTexts(server.views, roomId, terms, through, MAX_MATCHES);
    if (found.length > 0) positions = [...positions, ...found].sort((a, b) => b - a).slice(0, MAX_MATCHES);
  }
  const byRoom = new Map<string, StoredEvent[]>();
  for (const event of await server.rooms.eventsAt(positions)) {
    if (!byRoom.get(event.roomId)?.push(event)) byRoom.set(event.roomId, [event]);
  }
  return (await Promise.all([...byRoom.values()].map((events) => viewer.visible(events)))).flat();
}

/** Searches the rooms that the user is or was in. What they may not see is neither returned nor counted. */
export async function searchEvents(server: Homeserver, viewer: Viewer, search: EventSearch): Promise<Hits> {
  const { keys, filter, orderBy, from } = search;
  const terms = queryTerms(search.term);
  if (terms.length > MAX_QUERY_TERMS)
    throw new MatrixError(400, 'M_TOO_LARGE', `A search has ${MAX_QUERY_TERMS} terms at most`);
  const [through, offset] = from === undefined ? [server.views.position, 0] : parseFrom(from);
  const matches = terms.length > 0 ? await visibleMatches(server, viewer, filter, terms, through) : [];
  const all = (await asEdited(viewer, matches))
    .filter(
      ({ event: { pdu } }) =>
        filter.allows(pdu) && (keys?.includes(`content.${SEARCHED_MEMBERS.get(pdu.type)}`) ?? true),
    )
    .map(({ event, text }) => ({ event, rank: rankOf(text, terms) }))
    .filter(({ rank }) => rank > 0)
    .sort(
      (a, b) =>
        (orderBy === 'rank' ? b.rank - a.rank : 0) ||
        b.event.pdu.origin_server_ts - a.event.pdu.origin_server_ts ||
        b.event.position - a.event.position,
    );
  const limit = Math.min(filter.limit ?? 10, MAX_PAGE);
  const hits = all.slice(offset, offset + limit);
  return {
    hits,
    count: all.length,
    next: limit > 0 && hits.length === limit ? `q1_${through}_${offset + limit}` : undefined,
  };
}
