import { Verdict } from '../log/generated/types.js';
import type { Log } from '../log/log.js';
import { recordAt } from '../log/reading.js';
import { authSlots } from '../matrix/auth/auth-events.js';
import { authEventIds, prevEventIds } from '../matrix/pdu.js';
import { splitStateSlot } from '../matrix/state-slot.js';
import type { Room } from '../projections/read/room.js';
import type { Rooms } from '../projections/read/rooms.js';
import { secondRulingOn } from '../projections/read/second-ruling.js';
import type { StoredEvent } from '../projections/stored-event.js';
import { OperatorError } from '../support/operator-error.js';
import { verdictName } from './record-text.js';
import { parseTime, positionAtTime } from './times.js';

/** Where past states come from. No access rules apply. */
export interface RoomHistory {
  readonly rooms: Rooms;
  readonly log: Log;
}

export interface StateDifference {
  readonly type: string;
  readonly stateKey: string;
  readonly before: StoredEvent | undefined;
  readonly after: StoredEvent | undefined;
}

/** What the writer decided about an event, as its record says. */
export interface Explanation {
  readonly event: StoredEvent;
  readonly timeMs: number;
  readonly verdict: string;
  /** What the verdict means. */
  readonly meaning: string;
  /** Empty if no rule was applied. */
  readonly rule: string;
  readonly reason: string;
  readonly prevEvents: readonly string[];
  readonly authEvents: readonly string[];
  /** What the rules read, in the state before the event and, if it soft-failed, in the room's state when it came. */
  readonly stateBefore: readonly StoredEvent[] | undefined;
  readonly stateOnArrival: readonly StoredEvent[] | undefined;
}

const MEANINGS: Record<number, string> = {
  [Verdict.ACCEPTED]: 'part of the room, and delivered to clients',
  [Verdict.SOFT_FAILED]: 'allowed by the state before it, but kept from clients',
  [Verdict.REJECTED]: 'refused by the authorisation rules',
  [Verdict.OUTLIER]: "known without its place in the room's graph",
  [Verdict.BACKFILLED]: "part of the room's history, fetched after the fact",
};

async function findEvent(rooms: Rooms, eventId: string): Promise<StoredEvent> {
  const event = await rooms.event(eventId);
  if (!event)
    throw new OperatorError(
      `This server has no event ${JSON.stringify(eventId)}. In a shell, put the ID in single quotes.`,
    );
  return event;
}

/** A room after an event, or as this server saw it at a position or time. With no `at`, as it is now. */
export async function roomAt({ rooms, log }: RoomHistory, roomId: string, at?: string): Promise<Room> {
  const room = await rooms.open(roomId);
  if (!room)
    throw new OperatorError(
      `This server has no room ${JSON.stringify(roomId)}. In a shell, put the ID in single quotes.`,
    );
  if (at === undefined) return room;
  if (at.startsWith('$')) {
    const event = await findEvent(rooms, at);
    if (event.roomId !== roomId) throw new OperatorError(`${at} is in another room: ${event.roomId}.`);
    const after = await rooms.atEvent(event, 'after');
    if (!after) throw new OperatorError(`${at} is an outlier, whose state is unknown. Give a position or a time.`);
    return after;
  }
  if (!/^\d+$/.test(at)) return room.atPosition(await positionAtTime(log, parseTime(at)));
  const { position } = await log.tip();
  if (Number(at) > position) throw new OperatorError(`The log ends at position ${position}, before ${at}.`);
  return room.atPosition(Number(at));
}

const bySlot = (a: readonly string[], b: readonly string[]): number => (a.join('\0') < b.join('\0') ? -1 : 1);

/** The events of a past state, by type and state key. */
export async function stateAt(history: RoomHistory, roomId: string, at?: string): Promise<StoredEvent[]> {
  const state = await (await roomAt(history, roomId, at)).state();
  return state.sort(({ pdu: a }, { pdu: b }) => bySlot([a.type, a.state_key ?? ''], [b.type, b.state_key ?? '']));
}

export async function diffStates(
  history: RoomHistory,
  roomId: string,
  from: string,
  to?: string,
): Promise<StateDifference[]> {
  const { rooms } = history;
  const [first, second] = await Promise.all([roomAt(history, roomId, from), roomAt(history, roomId, to)]);
  const differences = await Promise.all(
    (await rooms.tree.diff(first.root, second.root)).map(async (difference) => {
      const [type, stateKey] = splitStateSlot(difference.key);
      const [before, after] = await rooms.findEvents([difference.before ?? '', difference.after ?? '']);
      return { type, stateKey, before, after };
    }),
  );
  return differences.sort((a, b) => bySlot([a.type, a.stateKey], [b.type, b.stateKey]));
}

export async function explainEvent({ rooms, log }: RoomHistory, eventId: string): Promise<Explanation> {
  const event = await findEvent(rooms, eventId);
  const record = await recordAt(log, event.position);
  if (record?.type !== 'PduRecorded') throw new OperatorError('The views do not fit the log. Run engram replay.');
  // A record that only adds an outlier's state repeats its verdict, and the rule is in the one before.
  const { rule, supersedes } = record.body;
  const earlier = !rule && supersedes ? await recordAt(log, supersedes) : undefined;
  const decided =
    (await secondRulingOn(rooms.views, log, event)) ?? (earlier?.type === 'PduRecorded' ? earlier.body : record.body);
  const readByRules = async (side: 'before' | 'present'): Promise<StoredEvent[] | undefined> => {
    const room = await rooms.atEvent(event, side);
    return room && [...(await room.inSlots(authSlots(event.pdu, room.version))).values()];
  };
  return {
    event,
    timeMs: record.timeMs,
    verdict: verdictName(event.verdict),
    meaning: MEANINGS[event.verdict] ?? '',
    rule: decided.rule,
    reason: decided.reason,
    prevEvents: prevEventIds(event.pdu),
    authEvents: authEventIds(event.pdu),
    stateBefore: await readByRules('before'),
    stateOnArrival: event.verdict === Verdict.SOFT_FAILED ? await readByRules('present') : undefined,
  };
}
