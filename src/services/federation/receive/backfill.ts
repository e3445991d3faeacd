import { LRUCache } from 'lru-cache';
import { serverOf } from '../../../matrix/identifiers.js';
import { asObject } from '../../../matrix/json.js';
import { isInTimeline } from '../../../projections/pdu-record.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { streamTails } from '../../../projections/views/room-events.js';
import { roomGaps } from '../../../projections/views/room-gaps.js';
import { roomServers } from '../../../projections/views/room-joined.js';
import { within } from '../../../support/within.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isInRoom } from '../access.js';
import { isAllowedByAcl } from '../acl.js';
import { orNothing, PeerRoom } from './peer-room.js';
import { Placing } from './placing.js';

const EVENTS_PER_REQUEST = 100;
const EVENTS_AROUND = 10;
const GAPS_PER_REQUEST = 5;
const SERVERS_TRIED = 5;
const MAX_ROUNDS = 10;
/** After this a client gets what there is, and the backfill goes on without it. */
const CLIENT_WAIT_MS = 10_000;
const RETRY_AFTER_MS = 60_000;

export class Backfills {
  readonly running = new Map<string, Promise<boolean>>();
  /** The events that no server gave. */
  readonly failed = new LRUCache<string, true>({ max: 2000, ttl: RETRY_AFTER_MS });
}

/** The gaps that a page would reach, the nearest first. */
async function gapsInReach(server: Homeserver, roomId: string, from: number, limit: number): Promise<string[]> {
  const gaps = await server.views.get(roomGaps, [roomId]);
  if (!gaps) return [];
  const depth = Math.min(from, (await server.views.get(streamTails, [roomId]))?.entries.at(-1)?.[1] ?? from);
  return gaps
    .filter((gap) => gap.depth <= depth + 1 && gap.depth >= depth - limit)
    .filter(({ eventId }) => !server.service(Backfills).failed.has(eventId))
    .sort((a, b) => b.depth - a.depth)
    .slice(0, GAPS_PER_REQUEST)
    .map(({ eventId }) => eventId);
}

/** The servers of the room's creator and of its powerful users have usually been there longest. */
async function likelyHolders(server: Homeserver, room: Room): Promise<string[]> {
  const [create, levels, some] = await Promise.all([
    room.get('m.room.create'),
    room.get('m.room.power_levels'),
    server.views.scan(roomServers, { prefix: [room.roomId], limit: 4 * SERVERS_TRIED }),
  ]);
  const elders = [create?.pdu.sender ?? '', ...Object.keys(asObject(levels?.pdu.content.users) ?? {})].map(serverOf);
  const holders: string[] = [];
  for (const name of new Set([...elders, ...some.map(({ key }) => key[1])])) {
    if (name === server.serverName || holders.length === SERVERS_TRIED) continue;
    if ((await isInRoom(server, room.roomId, name)) && (await isAllowedByAcl(server, room.roomId, name)))
      holders.push(name);
  }
  return holders;
}

async function fetchHistory(
  server: Homeserver,
  room: Room,
  holder: string,
  ids: string[],
  limit: number,
): Promise<void> {
  const peer = new PeerRoom(server, holder, room);
  await new Placing(peer).place(await peer.history(ids, limit).catch(orNothing), 'history');
}

async function fill(server: Homeserver, roomId: string, depth: number, limit: number): Promise<boolean> {
  const room = await server.rooms.open(roomId);
  if (!room || !(await isInRoom(server, roomId, server.serverName))) return false;
  const holders = await likelyHolders(server, room);
  let added = false;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const wanted = await gapsInReach(server, roomId, depth, limit);
    if (wanted.length === 0) break;
    let open = wanted;
    for (const holder of holders) {
      await fetchHistory(server, room, holder, wanted, EVENTS_PER_REQUEST);
      const gaps = (await server.views.get(roomGaps, [roomId])) ?? [];
      open = wanted.filter((eventId) => gaps.some((gap) => gap.eventId === eventId));
      if (open.length < wanted.length) break;
    }
    if (open.length < wanted.length) added = true;
    else for (const eventId of open) server.service(Backfills).failed.set(eventId, true);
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
  if ((await gapsInReach(server, roomId, depth, limit)).length === 0) return false;
  const { running } = server.service(Backfills);
  // After the room's running backfill, which may well cover this page too.
  const work: Promise<boolean> = (running.get(roomId) ?? Promise.resolve(false))
    .then(async (earlier) => (await fill(server, roomId, depth, limit)) || earlier)
    .catch((err) => {
      server.logger.warn({ err, roomId }, 'A backfill failed');
      return false;
    })
    .finally(() => running.get(roomId) === work && running.delete(roomId));
  running.set(roomId, work);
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
  if (room && !(await placed())) await fetchHistory(server, room, origin, [eventId], EVENTS_AROUND);
  return placed();
}
