import { Verdict } from '../../../log/generated/types.js';
import { recordAt } from '../../../log/reading.js';
import { serverOf } from '../../../matrix/identifiers.js';
import { asArray, asObject } from '../../../matrix/json.js';
import type { RoomEvent } from '../../../matrix/pdu.js';
import { stateSlot } from '../../../matrix/state-slot.js';
import type { Room } from '../../../projections/read/room.js';
import { secondRulingOn } from '../../../projections/read/second-ruling.js';
import { RoomStream } from '../../../projections/read/stream.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { messageOf } from '../../../support/operator-error.js';
import { inSlices } from '../../../support/slices.js';
import type { Homeserver } from '../../context/homeserver.js';
import { FederationClient } from '../../peers/client.js';
import { describeMissingKeys } from '../../peers/keys/search.js';
import { checkPdus, type OnKeyless } from '../receive/check-pdus.js';
import { federationPath } from '../receive/peer-room.js';
import { askForState, type StateList } from './state-lists.js';

const RECENT_EVENTS = 50;
const TIMEOUT_MS = 30_000;
/** Each costs a request. */
const MAX_FETCHED = 100;
const PARALLEL_REQUESTS = 10;

/** An event that is in the state on one side only. */
export interface Difference {
  readonly eventId: string;
  /** Undefined if it could not be had. */
  readonly event: RoomEvent | undefined;
  readonly isOurs: boolean;
  /** The servers that differ from this one about it. */
  readonly servers: readonly string[];
  readonly cause:
    | 'no_key'
    | 'unverifiable'
    | 'unfetched'
    | 'never_received'
    | 'rejected'
    | 'left_out'
    | 'replaced'
    | 'only_here';
  readonly explanation: string;
}

export interface Comparison {
  /** The states before this event were compared. */
  readonly at: StoredEvent;
  readonly entries: number;
  readonly lists: readonly StateList[];
  readonly failures: readonly { readonly server: string; readonly error: string }[];
  readonly differences: readonly Difference[];
}

type Finding = Pick<Difference, 'event' | 'cause' | 'explanation'>;

const slotOf = ({ pdu }: RoomEvent): string => stateSlot(pdu.type, pdu.state_key);

/** The room's latest event, and the latest that came from elsewhere, which others have even if ours are still on their way. */
async function pointsToCompare(server: Homeserver, { roomId }: Room): Promise<StoredEvent[]> {
  const positions = await (await RoomStream.open(server.views, roomId)).latest(RECENT_EVENTS, Number.MAX_SAFE_INTEGER);
  const events = (await server.rooms.eventsAt(positions)).filter(({ verdict }) => verdict === Verdict.ACCEPTED);
  const remote = events.findLast(({ pdu }) => serverOf(pdu.sender) !== server.serverName);
  return [...new Set([events.at(-1), remote])].filter((event) => event !== undefined);
}

async function explainKnown({ log, views }: Homeserver, ours: Room, event: StoredEvent): Promise<Finding> {
  if (event.verdict === Verdict.REJECTED) {
    const record = await recordAt(log, event.position);
    const ruling =
      (await secondRulingOn(views, log, event)) ?? (record?.type === 'PduRecorded' ? record.body : undefined);
    const reason = ruling?.reason || 'its auth events forbid it';
    return { event, cause: 'rejected', explanation: `It was rejected here: ${reason}` };
  }
  const instead = await ours.inSlot(slotOf(event));
  return instead
    ? { event, cause: 'replaced', explanation: `This server has it, but its state holds ${instead.eventId} instead` }
    : { event, cause: 'left_out', explanation: 'This server has it by now, but its state was given without it' };
}

async function explainUnknown(server: Homeserver, room: Room, eventId: string, destination: string): Promise<Finding> {
  let keyless: Finding | undefined;
  const onKeyless: OnKeyless = (event, missing) => {
    if (event.eventId === eventId)
      keyless = { event, cause: 'no_key', explanation: describeMissingKeys(server, missing) };
  };
  try {
    const request = {
      destination,
      path: federationPath('v1/event', eventId),
      timeoutMs: TIMEOUT_MS,
      signal: server.stopping,
    };
    const answer = await server.service(FederationClient).request({ method: 'GET', ...request });
    const [event] = await checkPdus(server, room, asArray(asObject(answer)?.pdus).slice(0, 1), undefined, onKeyless);
    if (event?.eventId === eventId)
      return { event, cause: 'never_received', explanation: 'It is valid, and this server does not have it' };
    return (
      keyless ?? {
        event: undefined,
        cause: 'unverifiable',
        explanation: `What ${destination} gives for it is malformed, or wrongly signed`,
      }
    );
  } catch (error) {
    return { event: undefined, cause: 'unfetched', explanation: `${destination} did not give it: ${messageOf(error)}` };
  }
}

async function differencesOf(
  server: Homeserver,
  ours: Room,
  ourIds: ReadonlySet<string>,
  lists: readonly StateList[],
): Promise<Difference[]> {
  const disputed = new Map<string, string[]>();
  for (const list of lists) {
    const theirIds = new Set(list.stateIds);
    const note = (eventId: string): unknown =>
      disputed.get(eventId)?.push(list.server) ?? disputed.set(eventId, [list.server]);
    for (const eventId of theirIds) if (!ourIds.has(eventId)) note(eventId);
    for (const eventId of ourIds) if (!theirIds.has(eventId)) note(eventId);
  }
  let fetched = 0;
  const explain = async (eventId: string, [first = '']: readonly string[]): Promise<Finding> => {
    const event = await server.rooms.event(eventId);
    if (ourIds.has(eventId)) {
      return { event, cause: 'only_here', explanation: 'They never had it, refused it, or hold another in its place' };
    }
    if (event?.roomId === ours.roomId) return explainKnown(server, ours, event);
    if (++fetched <= MAX_FETCHED) return explainUnknown(server, ours, eventId, first);
    const explanation = `This server does not have it. Only the first ${MAX_FETCHED} such events are looked at`;
    return { event: undefined, cause: 'unfetched', explanation };
  };
  const differences: Difference[] = [];
  const explainAll = async (slice: readonly [string, string[]][]): Promise<void> => {
    const explained = slice.map(async ([eventId, servers]) => ({
      eventId,
      servers,
      isOurs: ourIds.has(eventId),
      ...(await explain(eventId, servers)),
    }));
    differences.push(...(await Promise.all(explained)));
  };
  await inSlices([...disputed], explainAll, PARALLEL_REQUESTS);
  return differences;
}

/** Compares the room's state with that of other servers, all asked at once. It records nothing but their keys. */
export async function compareState(server: Homeserver, room: Room, names: readonly string[]): Promise<Comparison> {
  const points = await pointsToCompare(server, room);
  for (;;) {
    const at = points.shift() as StoredEvent;
    const failures: { server: string; error: string }[] = [];
    const ask = (name: string): Promise<StateList[]> =>
      askForState(server, room, name, at.eventId, server.stopping, TIMEOUT_MS).then(
        (list) => [list],
        (error: unknown) => {
          failures.push({ server: name, error: messageOf(error) });
          return [];
        },
      );
    const lists = (await Promise.all(names.map(ask))).flat();
    if (lists.length === 0 && points.length > 0) continue;
    const ours = (await room.atEvent(at, 'before')) as Room;
    const ourIds = new Set(await ours.stateIds());
    return { at, entries: ourIds.size, lists, failures, differences: await differencesOf(server, ours, ourIds, lists) };
  }
}
