import { notFound } from '../../matrix/errors.js';
import { isEventId } from '../../matrix/identifiers.js';
import type { JsonObject } from '../../matrix/json.js';
import { prevEventIds } from '../../matrix/pdu.js';
import { accessTo } from '../../projections/read/access.js';
import type { Direction } from '../../projections/read/history.js';
import { RoomStream } from '../../projections/read/stream.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { arrivalTimes, eventsByTime } from '../../projections/views/event-times.js';
import { timeline } from '../../projections/views/room-events.js';
import { roomGaps } from '../../projections/views/room-gaps.js';
import type { Homeserver } from '../context/homeserver.js';
import { backfillEvent } from '../federation/receive/backfill.js';
import { Holders } from '../federation/receive/holders.js';
import { FederationClient, RemoteError } from '../peers/client.js';

const ANSWERS_TRIED = 3;
const REMOTE_TIMEOUT_MS = 10_000;
/** Commands are stamped before they wait for their turn, so the stream is in order of time only to within a few events. */
const SLACK_EVENTS = 32;
const RUN_EVENTS = 128;
const MAX_RUNS = 16;

export interface Moment {
  readonly roomId: string;
  readonly timestampMs: number;
  readonly dir: Direction;
}

const inOrderOfTime = ({ pdu: a, position }: StoredEvent, { pdu: b, position: other }: StoredEvent): number =>
  a.origin_server_ts - b.origin_server_ts || a.depth - b.depth || position - other;

function closest(events: readonly StoredEvent[], { timestampMs, dir }: Moment): StoredEvent | undefined {
  const sign = dir === 'f' ? 1 : -1;
  const beyond = events.filter(({ pdu }) => sign * (pdu.origin_server_ts - timestampMs) >= 0);
  return beyond.sort((a, b) => sign * inOrderOfTime(a, b))[0];
}

/** The accepted events that were recorded around the moment, up to one that the index of times does not hold. */
async function recordedNear({ rooms, views }: Homeserver, moment: Moment): Promise<StoredEvent[]> {
  const stream = await RoomStream.open(views, moment.roomId);
  const isForward = moment.dir === 'f';
  let low = 0;
  for (let high = await stream.countThrough(stream.lastPosition); low < high; ) {
    const middle = (low + high) >> 1;
    const [event] = (await rooms.eventsAt(await stream.slice(middle, middle + 1))) as [StoredEvent];
    const recordedMs = (await views.get(arrivalTimes, [event.position])) ?? event.pdu.origin_server_ts;
    if (isForward ? recordedMs < moment.timestampMs : recordedMs <= moment.timestampMs) low = middle + 1;
    else high = middle;
  }
  for (let run = 0; run < MAX_RUNS; run++) {
    const start = isForward ? low - SLACK_EVENTS + run * RUN_EVENTS : low + SLACK_EVENTS - (run + 1) * RUN_EVENTS;
    const positions = await stream.slice(start, start + RUN_EVENTS);
    if (positions.length === 0) break;
    const arrivals = await views.getMany(
      arrivalTimes,
      positions.map((position) => [position] as const),
    );
    const events = await rooms.eventsAt(positions.filter((_, index) => arrivals[index] === undefined));
    if (closest(events, moment)) return events;
  }
  return [];
}

/** The closest event to a moment among those that this server has in the room's timeline. */
export async function localEventAt(server: Homeserver, moment: Moment): Promise<StoredEvent | undefined> {
  const { roomId, timestampMs, dir } = moment;
  const bound = dir === 'f' ? { from: [roomId, timestampMs] } : { through: [roomId, timestampMs], reverse: true };
  const cells = await server.views.scan(eventsByTime, { prefix: [roomId], ...bound, limit: 1 });
  const indexed = await server.rooms.eventsAt(cells.map(({ key }) => key[3]));
  return closest([...indexed, ...(await recordedNear(server, moment))], moment);
}

/** Whether history that this server lacks may lie between the moment and the event. */
async function isAtGap(
  { views }: Homeserver,
  { roomId, dir }: Moment,
  event: StoredEvent | undefined,
): Promise<boolean> {
  const gaps = await views.get(roomGaps, [roomId]);
  if (!gaps || !event) return gaps !== undefined;
  if (dir === 'f') return gaps.some(({ eventId }) => prevEventIds(event.pdu).includes(eventId));
  const [next] = await views.scan(timeline, { prefix: [roomId], after: [roomId, event.pdu.depth], limit: 1 });
  return gaps.some(({ depth }) => depth === next?.key[1]);
}

async function remoteEventAt(server: Homeserver, moment: Moment): Promise<StoredEvent | undefined> {
  const { roomId, timestampMs: ts, dir } = moment;
  const path = `/_matrix/federation/v1/timestamp_to_event/${encodeURIComponent(roomId)}`;
  const room = await server.rooms.open(roomId);
  if (!room) return undefined;
  const ask = (destination: string, signal: AbortSignal): Promise<JsonObject | undefined> =>
    server
      .service(FederationClient)
      .request({ destination, method: 'GET', path, query: { ts, dir }, timeoutMs: REMOTE_TIMEOUT_MS, signal })
      .catch((error: unknown) => (error instanceof RemoteError && error.remoteStatus < 500 ? {} : undefined));
  let answers = 0;
  for await (const [holder, { event_id: eventId }] of server.service(Holders).answers(room, ask, REMOTE_TIMEOUT_MS)) {
    // The event's own signed timestamp counts, and not what the answer claims.
    const event = isEventId(eventId) ? await backfillEvent(server, roomId, eventId, holder) : undefined;
    if (event || ++answers === ANSWERS_TRIED) return event;
  }
  return undefined;
}

export function toTimestampAnswer(event: StoredEvent | undefined): JsonObject {
  if (!event) throw notFound('There is no event in that direction');
  return { event_id: event.eventId, origin_server_ts: event.pdu.origin_server_ts };
}

export async function eventAtTime(
  server: Homeserver,
  viewer: Viewer,
  moment: Moment,
): Promise<StoredEvent | undefined> {
  await accessTo(viewer, moment.roomId);
  const local = await localEventAt(server, moment);
  const remote = (await isAtGap(server, moment, local)) ? await remoteEventAt(server, moment) : undefined;
  const found = closest([local ?? [], remote ?? []].flat(), moment);
  return found && (await viewer.ignoringNobody().visible([found]))[0];
}
