import type { DeliveriesSettledDelivery } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { isServerName, serverOf } from '../../matrix/identifiers.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import type { Reader } from '../../store/reader.js';
import type { PresentRecord } from '../pdu-record.js';
import { changesPresent, memberChanges, pduOf } from '../pdu-record.js';
import { prefetchNewRooms } from '../prefetch.js';
import { defineView } from '../view.js';

const MIB = 1024 * 1024;
const MAX_SPANS = 8;

/** All zeros while a destination answers. */
export interface Backoff {
  readonly failureMs: number;
  readonly retryLastMs: number;
  readonly retryIntervalMs: number;
}

export const NO_BACKOFF: Backoff = { failureMs: 0, retryLastMs: 0, retryIntervalMs: 0 };

export interface Destination {
  readonly backoff: Backoff;
  /** The position of the last PDU that it took, or 0. */
  readonly delivered: number;
}

export const STILL_JOINED = Number.MAX_SAFE_INTEGER;

/** The room's outbound events from one position through another are for this server. */
export type PositionSpan = readonly [from: number, through: number];

/** A server's part in a room. Spans stand in for a row per server and event. */
export interface Stay {
  readonly members: number;
  readonly spans: readonly PositionSpan[];
}

export interface OutboundRoom {
  /** How many other servers have a joined member. */
  readonly servers: number;
  /** The position of the last outbound event, or 0. */
  readonly last: number;
  /** The position of the last change to a span. */
  readonly changedAt: number;
}

export interface QueuedEdu {
  readonly type: string;
  readonly contentJson: string;
  /** How many destinations have yet to take it. */
  readonly waiting: number;
}

export const destinations = new Column<[server: string], Destination>('destinations', { cacheBytes: MIB });
export const destinationRooms = new Column<[server: string, roomId: string], Stay>('destination_rooms', {
  cacheBytes: 0,
});
/** The same cells, by room. */
export const roomDestinations = new Column<[roomId: string, server: string], Stay>('room_destinations');
/** Only a room that has ever had another server has a cell. */
export const outboundRooms = new Column<[roomId: string], OutboundRoom>('outbound_rooms');
/** The events that this server distributes. */
export const outboundPdus = new Column<[roomId: string, position: number], 1>('outbound_pdus', { cacheBytes: 0 });
export const queuedEdus = new Column<[position: number], QueuedEdu>('queued_edus');
/** When each EDU that a destination has yet to take was queued. */
export const destinationEdus = new Column<[server: string, position: number], number>('destination_edus', {
  cacheBytes: 0,
});

/** The servers that a partial join listed. */
const standIns = new Column<[roomId: string], readonly string[]>('destination_stand_ins', { cacheBytes: 0 });

type ListRecord = LogRecord<'PartialJoinBegun' | 'GivenStateChecked'>;

const NEW_DESTINATION: Destination = { backoff: NO_BACKOFF, delivered: 0 };
const NO_STAY: Stay = { members: 0, spans: [] };
const PART_OF_THE_ROOM = ['join', 'invite', 'knock'];

async function introduce(draft: Draft, server: string): Promise<void> {
  if (!(await draft.get(destinations, [server]))) draft.put(destinations, [server], NEW_DESTINATION);
}

interface ServerChange {
  gain: number;
  /** The event puts one of its users out, so it is told even if nobody of it is joined. */
  isTold: boolean;
}

function serverChanges(record: PresentRecord, serverName: string): Map<string, ServerChange> {
  const changes = new Map<string, ServerChange>();
  for (const { stateKey, eventId, membership, previousMembership } of memberChanges(record)) {
    const server = serverOf(stateKey);
    if (server === serverName || !isServerName(server)) continue;
    const gain = Number(membership === 'join') - Number(previousMembership === 'join');
    const putsOut = PART_OF_THE_ROOM.includes(previousMembership) && !PART_OF_THE_ROOM.includes(membership);
    const isTold =
      putsOut &&
      record.type === 'PduRecorded' &&
      record.body.distribute &&
      eventId === record.body.eventId &&
      serverOf(pduOf(record).sender) !== server;
    if (gain === 0 && !isTold) continue;
    const sum = changes.get(server);
    changes.set(server, { gain: gain + (sum?.gain ?? 0), isTold: isTold || (sum?.isTold ?? false) });
  }
  return changes;
}

function spansAfter(
  before: Stay,
  { gain, isTold }: ServerChange,
  position: number,
  last: number,
): readonly PositionSpan[] {
  const isJoined = before.members + gain > 0;
  if (before.members === 0) {
    // A server that joins has that event already.
    if (isJoined) return [...before.spans, [position + 1, STILL_JOINED]];
    return isTold ? [...before.spans, [position, position]] : before.spans;
  }
  if (isJoined) return before.spans;
  const [from = 0] = before.spans.at(-1) ?? [];
  const through = isTold ? position : last;
  return through < from ? before.spans.slice(0, -1) : before.spans.with(-1, [from, through]);
}

async function foldMembers(
  record: PresentRecord | ListRecord,
  changes: Map<string, ServerChange>,
  draft: Draft,
): Promise<void> {
  const { position, body } = record;
  const { roomId } = body;
  let { servers = 0, last = 0, changedAt = 0 } = (await draft.get(outboundRooms, [roomId])) ?? {};
  await Promise.all(
    [...changes].map(async ([server, change]) => {
      const before = (await draft.get(roomDestinations, [roomId, server])) ?? NO_STAY;
      const spans = spansAfter(before, change, position, last);
      const stay = { members: before.members + change.gain, spans: spans.slice(-MAX_SPANS) };
      servers += Number(stay.members > 0) - Number(before.members > 0);
      if (spans !== before.spans) changedAt = position;
      draft.put(roomDestinations, [roomId, server], stay);
      draft.put(destinationRooms, [server, roomId], stay);
      await introduce(draft, server);
    }),
  );
  if (record.type === 'PduRecorded' && record.body.distribute) {
    last = position;
    draft.put(outboundPdus, [roomId, position], 1);
  }
  draft.put(outboundRooms, [roomId], { servers, last, changedAt });
}

/** While a room's members are on their way, each server that is said to be in it counts as having one more. */
async function foldList(record: ListRecord, draft: Draft): Promise<void> {
  if (record.type === 'GivenStateChecked' && !record.body.completes) return;
  const key = [record.body.roomId] as const;
  const listed = record.type === 'PartialJoinBegun' ? record.body.servers : [];
  const gains = new Map(((await draft.get(standIns, key)) ?? []).map((server) => [server, -1]));
  for (const server of listed) if (!gains.delete(server)) gains.set(server, 1);
  if (listed.length > 0) draft.put(standIns, key, listed);
  else draft.delete(standIns, key);
  await foldMembers(record, new Map([...gains].map(([server, gain]) => [server, { gain, isTold: false }])), draft);
}

function foldPdu(record: PresentRecord, draft: Draft, serverName: string): Promise<void> | void {
  const { position, body } = record;
  const changes = memberChanges(record).length > 0 ? serverChanges(record, serverName) : undefined;
  if (changes?.size) return foldMembers(record, changes, draft);
  if (record.type !== 'PduRecorded' || !record.body.distribute) return undefined;
  return draft.withCell(outboundRooms, [body.roomId], (room) => {
    if (!room?.servers) return;
    draft.put(outboundRooms, [body.roomId], { ...room, last: position });
    draft.put(outboundPdus, [body.roomId, position], 1);
  });
}

const eduKeysOf = (deliveries: readonly DeliveriesSettledDelivery[]): [string, number][] =>
  deliveries.flatMap(({ destination, eduPositions }) =>
    [...new Set(eduPositions)].map((position): [string, number] => [destination, position]),
  );

/** The EDUs that these deliveries concern, as they are afterwards. A delivery that is repeated counts once. */
export async function edusAfterSettling(
  reader: Reader,
  deliveries: readonly DeliveriesSettledDelivery[],
): Promise<Map<number, QueuedEdu>> {
  const keys = eduKeysOf(deliveries);
  const [owed, edus] = await Promise.all([
    reader.getMany(destinationEdus, keys),
    Promise.all(keys.map(([, position]) => reader.get(queuedEdus, [position]))),
  ]);
  const after = new Map<number, QueuedEdu>();
  for (const [index, [, position]] of keys.entries()) {
    const edu = after.get(position) ?? edus[index];
    if (edu && owed[index] !== undefined) after.set(position, { ...edu, waiting: edu.waiting - 1 });
  }
  return after;
}

async function update(draft: Draft, server: string, change: (before: Destination) => Destination): Promise<void> {
  draft.put(destinations, [server], change((await draft.get(destinations, [server])) ?? NEW_DESTINATION));
}

async function foldProgress(
  { type, body, position, timeMs, erasable = '{}' }: LogRecord<'EduQueued' | 'DeliveriesSettled' | 'BackoffsChanged'>,
  draft: Draft,
): Promise<void> {
  if (type === 'EduQueued') {
    draft.put(queuedEdus, [position], { type: body.type, contentJson: erasable, waiting: body.destinations.length });
    for (const server of body.destinations) draft.put(destinationEdus, [server, position], timeMs);
    await Promise.all(body.destinations.map((server) => introduce(draft, server)));
  } else if (type === 'BackoffsChanged') {
    await Promise.all(
      body.backoffs.map(({ destination, failureMs, retryLastMs, retryIntervalMs }) =>
        update(draft, destination, (before) => ({ ...before, backoff: { failureMs, retryLastMs, retryIntervalMs } })),
      ),
    );
  } else {
    for (const [at, edu] of await edusAfterSettling(draft, body.deliveries)) {
      if (edu.waiting > 0) draft.put(queuedEdus, [at], edu);
      else draft.delete(queuedEdus, [at]);
    }
    for (const key of eduKeysOf(body.deliveries)) draft.delete(destinationEdus, key);
    await Promise.all(
      body.deliveries.map(({ destination, pduPosition }) =>
        update(draft, destination, (before) => ({ ...before, delivered: Math.max(before.delivered, pduPosition) })),
      ),
    );
  }
}

export const destinationsView = defineView({
  name: 'destinations',
  version: 1,
  columns: [
    destinations,
    destinationRooms,
    roomDestinations,
    outboundRooms,
    outboundPdus,
    queuedEdus,
    destinationEdus,
    standIns,
  ],
  records: [
    'PduRecorded',
    'PresentStateMended',
    'PartialJoinBegun',
    'GivenStateChecked',
    'EduQueued',
    'DeliveriesSettled',
    'BackoffsChanged',
  ],
  prefetch: prefetchNewRooms(outboundRooms),
  fold(record, draft, { serverName }) {
    if (changesPresent(record)) return foldPdu(record, draft, serverName);
    const isList = record.type === 'PartialJoinBegun' || record.type === 'GivenStateChecked';
    return isList ? foldList(record, draft) : foldProgress(record, draft);
  },
});
