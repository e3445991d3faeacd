import { LRUCache } from 'lru-cache';
import { prevEventIds } from '../../../matrix/pdu.js';
import { isInTimeline } from '../../../projections/pdu-record.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { streamTails } from '../../../projections/views/room-events.js';
import { type Gap, roomGaps } from '../../../projections/views/room-gaps.js';
import { within } from '../../../support/within.js';
import type { Homeserver } from '../../context/homeserver.js';
import { RemoteError } from '../../peers/client.js';
import { isInRoom } from '../access.js';
import { Holders } from './holders.js';
import { orEmptyPage, type Page, PeerRoom } from './peer-room.js';
import { Placing } from './placing.js';

const EVENTS_PER_REQUEST = 100;
const EVENTS_AROUND = 10;
const GAPS_PER_REQUEST = 5;
const FRUITLESS_ANSWERS = 30;
const MAX_UNVERIFIED_PAGES = 5;
const MAX_ROUNDS = 10;
/** After this a client gets what there is, and the backfill goes on without it. */
const CLIENT_WAIT_MS = 10_000;
/** For single events that could not be verified before, and seldom can be now. */
const SKIPPED_WAIT_MS = 1000;
const CLOSING_MS = 5000;
const RETRY_AFTER_MS = 60_000;

export class Backfills {
  readonly running = new Map<string, Promise<boolean>>();
  /** The events that no server gave. */
  readonly failed = new LRUCache<string, true>({ max: 2000, ttl: RETRY_AFTER_MS });

  /** Backfills outlast their clients' requests, and must not outlast the views. Stopping has cut off what they ask. */
  async close(): Promise<void> {
    await within(CLOSING_MS, Promise.all(this.running.values()));
  }
}

/** The gaps that a page would reach, the nearest first. Single skipped events wait until there are no others. */
async function gapsInReach(server: Homeserver, roomId: string, from: number, limit: number): Promise<Gap[]> {
  const gaps = await server.views.get(roomGaps, [roomId]);
  if (!gaps) return [];
  const depth = Math.min(from, (await server.views.get(streamTails, [roomId]))?.entries.at(-1)?.[1] ?? from);
  const inReach = gaps
    .filter((gap) => gap.depth <= depth + 1 && gap.depth >= depth - limit)
    .filter(({ eventId }) => !server.service(Backfills).failed.has(eventId))
    .sort((a, b) => b.depth - a.depth);
  const wide = inReach.filter(({ skipped }) => !skipped);
  return (wide.length > 0 ? wide : inReach).slice(0, GAPS_PER_REQUEST);
}

/** A page in which nothing can be verified is no end, so the ones behind it are asked for too. */
async function pageFrom(peer: PeerRoom, eventIds: readonly string[], limit: number): Promise<Page> {
  let page = await peer.history(eventIds, limit);
  for (let more = 0; more < MAX_UNVERIFIED_PAGES && page.events.length === 0; more++) {
    const had = new Set(page.unverified.map(({ eventId }) => eventId));
    const edge = page.unverified.flatMap(({ pdu }) => prevEventIds(pdu)).filter((eventId) => !had.has(eventId));
    if (edge.length === 0) break;
    const { events, unverified } = await peer.history([...new Set(edge)].slice(0, GAPS_PER_REQUEST), limit);
    page = { events, unverified: [...page.unverified, ...unverified] };
    if (unverified.length === 0) break;
  }
  return page;
}

/** Asks the room's servers until one closes a gap. Gaps that none closes are left alone for a while. */
async function close(server: Homeserver, room: Room, wanted: readonly Gap[]): Promise<boolean> {
  const [holders, { failed }] = [server.service(Holders), server.service(Backfills)];
  const wantedIds = wanted.map(({ eventId }) => eventId);
  const limit = wanted.every(({ skipped }) => skipped) ? EVENTS_AROUND : EVENTS_PER_REQUEST;
  const ask = (holder: string, signal: AbortSignal): Promise<Page> =>
    pageFrom(new PeerRoom(server, holder, room, signal), wantedIds, limit).catch((error: unknown) =>
      error instanceof RemoteError && error.remoteStatus < 500 ? orEmptyPage(error) : Promise.reject(error),
    );
  let [hope, added] = [FRUITLESS_ANSWERS, false];
  for await (const [holder, page] of holders.answers(room, ask)) {
    const before = (await server.views.get(roomGaps, [room.roomId])) ?? [];
    await new Placing(new PeerRoom(server, holder, room)).fillGaps(page);
    const after = (await server.views.get(roomGaps, [room.roomId])) ?? [];
    added ||= before.length !== after.length || before.some(({ eventId }, index) => eventId !== after[index]?.eventId);
    if (wantedIds.some((wantedId) => !after.some(({ eventId }) => eventId === wantedId))) {
      holders.helped(room.roomId, holder);
      return true;
    }
    // An event that one server gives and that is of no use here is seldom better from the next.
    hope -= page.events.length + page.unverified.length > 0 ? FRUITLESS_ANSWERS / 3 : 1;
    if (hope <= 0) break;
  }
  for (const eventId of wantedIds) failed.set(eventId, true);
  return added;
}

async function fill(
  server: Homeserver,
  roomId: string,
  depth: number,
  limit: number,
  onlySkipped: boolean,
): Promise<boolean> {
  const room = await server.rooms.open(roomId);
  if (!room || !(await isInRoom(server, roomId, server.serverName))) return false;
  let added = false;
  for (let round = 0; round < MAX_ROUNDS && !server.stopping.aborted; round++) {
    const wanted = await gapsInReach(server, roomId, depth, limit);
    if (wanted.length === 0 || (wanted[0]?.skipped && !onlySkipped)) break;
    added = (await close(server, room, wanted)) || added;
  }
  return added;
}

/** Call before paging back from `depth`. Returns whether history was added. Other servers' failures are not thrown. */
export async function backfillIfNeeded(
  server: Homeserver,
  roomId: string,
  depth: number,
  limit: number,
): Promise<boolean> {
  const [nearest] = await gapsInReach(server, roomId, depth, limit);
  if (!nearest) return false;
  const onlySkipped = nearest.skipped === true;
  const { running } = server.service(Backfills);
  const lane = onlySkipped ? `skipped ${roomId}` : roomId;
  if (onlySkipped && running.has(lane)) return false;
  // After the room's running backfill, which may well cover this page too.
  const work: Promise<boolean> = (running.get(lane) ?? Promise.resolve(false))
    .then(async (earlier) => (await fill(server, roomId, depth, limit, onlySkipped)) || earlier)
    .catch((err) => {
      server.logger.warn({ err, roomId }, 'A backfill failed');
      return false;
    })
    .finally(() => running.get(lane) === work && running.delete(lane));
  running.set(lane, work);
  if (onlySkipped) return (await within(SKIPPED_WAIT_MS, work)) === true;
  return (await within(CLIENT_WAIT_MS, work)) !== false;
}

/** Fetches one event of a room's history, and a few before it, from a server that has it. */
export async function backfillEvent(
  server: Homeserver,
  roomId: string,
  eventId: string,
  origin: string,
): Promise<StoredEvent | undefined> {
  const placed = async (): Promise<StoredEvent | undefined> => {
    const event = await server.rooms.event(eventId);
    return event?.roomId === roomId && isInTimeline(event.verdict) ? event : undefined;
  };
  const room = await server.rooms.open(roomId);
  if (room && !(await placed())) {
    const placing = new Placing(new PeerRoom(server, origin, room));
    const page = await placing.peer.history([eventId], EVENTS_AROUND).catch(orEmptyPage);
    await placing.placeHistory({ ...page, events: await placing.fillGaps(page) });
  }
  return placed();
}
