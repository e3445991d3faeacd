import { MatrixError, notFound } from '../../matrix/errors.js';
import { type Destination, destinationRooms, destinations } from '../../projections/views/destinations.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { Backoffs } from '../peers/backoff.js';
import { latestOwed } from './sender/backlog.js';

const DEFAULT_LIMIT = 100;

export const DESTINATION_ORDERS = [
  'destination',
  'retry_last_ts',
  'retry_interval',
  'failure_ts',
  'last_successful_stream_ordering',
] as const;

export interface DestinationStatus {
  readonly destination: string;
  readonly retry_last_ts: number;
  readonly retry_interval: number;
  readonly failure_ts: number | null;
  readonly last_successful_stream_ordering: number | null;
}

export interface DestinationRoom {
  readonly room_id: string;
  /** Of the room's last PDU that was delivered there, or 0. */
  readonly stream_ordering: number;
}

export interface Paging {
  readonly from?: number | undefined;
  readonly limit?: number | undefined;
  readonly backwards?: boolean | undefined;
}

export interface DestinationQuery extends Paging {
  readonly orderBy?: (typeof DESTINATION_ORDERS)[number] | undefined;
  /** Only names that contain this. */
  readonly containing?: string | undefined;
}

interface Paged {
  readonly total: number;
  readonly next_token?: string;
}

function pageOf<T>(all: readonly T[], { from = 0, limit = DEFAULT_LIMIT }: Paging): [T[], Paged] {
  const page = all.slice(from, from + limit);
  const next = from + page.length;
  return [page, { total: all.length, ...(next < all.length && { next_token: String(next) }) }];
}

const statusOf = (destination: string, { backoff, delivered }: Destination): DestinationStatus => ({
  destination,
  retry_last_ts: backoff.retryLastMs,
  retry_interval: backoff.retryIntervalMs,
  failure_ts: backoff.failureMs || null,
  last_successful_stream_ordering: delivered || null,
});

async function known(server: Homeserver, destination: string): Promise<Destination> {
  await server.service(Backoffs).flush();
  const found = await server.views.get(destinations, [destination]);
  if (!found) throw notFound('Unknown destination');
  return found;
}

/** Null sorts before every number, and ties are in order of name whichever the direction. */
export async function listDestinations(
  server: Homeserver,
  query: DestinationQuery = {},
): Promise<Paged & { destinations: DestinationStatus[] }> {
  const { orderBy = 'destination', backwards = false, containing = '' } = query;
  await server.service(Backoffs).flush();
  const all: DestinationStatus[] = [];
  for await (const { key, value } of scanAll(server.views, destinations)) {
    if (key[0].toLowerCase().includes(containing.toLowerCase())) all.push(statusOf(key[0], value));
  }
  if (orderBy !== 'destination') all.sort((a, b) => ((a[orderBy] ?? 0) - (b[orderBy] ?? 0)) * (backwards ? -1 : 1));
  else if (backwards) all.reverse();
  const [page, paged] = pageOf(all, query);
  return { destinations: page, ...paged };
}

export async function describeDestination(server: Homeserver, destination: string): Promise<DestinationStatus> {
  return statusOf(destination, await known(server, destination));
}

export async function listDestinationRooms(
  server: Homeserver,
  destination: string,
  paging: Paging = {},
): Promise<Paged & { rooms: DestinationRoom[] }> {
  const { delivered } = await known(server, destination);
  const all = await server.views.scan(destinationRooms, { prefix: [destination], reverse: paging.backwards });
  const shared = all.filter(({ value }) => value.spans.length > 0);
  const [page, paged] = pageOf(shared, paging);
  const rooms: DestinationRoom[] = [];
  for (const { key, value } of page) {
    const [last = 0] = await latestOwed(server.views, key[1], value, [0, delivered], 1);
    rooms.push({ room_id: key[1], stream_ordering: last });
  }
  return { rooms, ...paged };
}

/** Ends a back-off. The sender tries the destination as soon as it reads that record. */
export async function resetDestination(server: Homeserver, destination: string): Promise<void> {
  if ((await known(server, destination)).backoff.retryLastMs === 0) {
    throw new MatrixError(400, 'M_UNKNOWN', 'This destination has no back-off to reset');
  }
  await server.service(Backoffs).clear(destination);
  await server.service(Backoffs).flush();
}
