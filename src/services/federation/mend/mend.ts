import { setMaxListeners } from 'node:events';
import { type Mending, mendState } from '../../../ingest/deciders/mending.js';
import { MatrixError } from '../../../matrix/errors.js';
import { authEventIds, prevEventIds } from '../../../matrix/pdu.js';
import { isPartial } from '../../../projections/read/partial-state.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { type GivenState, givenStates } from '../../../projections/views/given-states.js';
import { partialJoins } from '../../../projections/views/partial-joins.js';
import { firstAnswer } from '../../../support/first-answer.js';
import type { Homeserver } from '../../context/homeserver.js';
import { RemoteError } from '../../peers/client.js';
import { storeOutliers } from '../receive/outliers.js';
import { orNothing, PeerRoom } from '../receive/peer-room.js';
import { askForState, type StateList, witnessesOf } from './state-lists.js';

const SERVERS_TRIED = 20;
const LISTS_TRIED = 3;
/** A living server may take this long over a large room, and asking the next costs that one as much. */
const HEAD_START_MS = 8000;
const LATER_HEAD_START_MS = 1500;

interface Fetched extends Pick<StateList, 'server' | 'stateIds'> {
  readonly isSound: boolean;
}

/**
 * Records as outliers those events of a list that are unknown here and can be verified. Returns whether what is still
 * lacking is down to lost keys, and not to a server that withholds or spoils events.
 */
export async function fetchListed(server: Homeserver, room: Room, list: StateList): Promise<boolean> {
  let keyless = 0;
  const peer = new PeerRoom(server, list.server, room, server.stopping, () => keyless++);
  await storeOutliers(server, room, await peer.fetchListed(list.eventId, list.stateIds, list.chainIds));
  // An event without a key takes along those that cite it.
  return (await peer.unknownAmong(list.stateIds)).length <= 2 * keyless;
}

/** The state after the event that a list was asked for, which is recorded too if it is a state event. */
async function withOwnEvent(server: Homeserver, room: Room, list: StateList): Promise<readonly string[]> {
  const peer = new PeerRoom(server, list.server, room);
  const event = (await server.rooms.event(list.eventId)) ?? (await peer.events([list.eventId]))[0];
  if (!event) throw new MatrixError(502, 'M_UNKNOWN', `The event before the join could not be had from ${list.server}`);
  if (event.pdu.state_key === undefined) return list.stateIds;
  await storeOutliers(server, room, [event]);
  const cited = await server.rooms.findEvents(authEventIds(event.pdu));
  const unknown = authEventIds(event.pdu).filter((_, index) => !cited[index]);
  if (unknown.length > 0) {
    await peer.storeAuthEvents(event.eventId, unknown);
    await storeOutliers(server, room, [event]);
  }
  if (!(await server.rooms.event(event.eventId)))
    throw new MatrixError(502, 'M_UNKNOWN', 'The event before the join could not be authorised');
  // Of two events for one slot, the later in the list counts.
  return [...list.stateIds, event.eventId];
}

/** Fetches what a given state lacks, and has the writer mend the room with it. Throws if no server could help. */
async function mendGivenState(server: Homeserver, room: Room, eventId: string, signal: AbortSignal): Promise<Mending> {
  const { roomId } = room;
  const [prevId, ...morePrevIds] = prevEventIds(((await server.rooms.event(eventId)) as StoredEvent).pdu);
  // Other servers may not have a join yet that has just been made, but they have the event before it.
  const isFresh = prevId !== undefined && morePrevIds.length === 0 && (await isPartial(server.views, roomId));
  let witnesses = await witnessesOf(server, room, SERVERS_TRIED);

  const firstList = async ([first, ...others]: readonly string[]): Promise<StateList | undefined> => {
    const enough = new AbortController();
    const wanted = AbortSignal.any([signal, enough.signal]);
    setMaxListeners(0, wanted);
    const ask = (name: string, at = isFresh ? prevId : eventId): Promise<StateList> =>
      askForState(server, room, name, at, wanted).catch((error: unknown) =>
        at !== eventId && error instanceof RemoteError && error.remoteStatus === 404
          ? ask(name, eventId)
          : Promise.reject(error),
      );
    const groups = first === undefined ? [] : [[first], others];
    return firstAnswer(groups, (names) => firstAnswer(names, ask, LATER_HEAD_START_MS), HEAD_START_MS).finally(() =>
      enough.abort(),
    );
  };
  const complete = async (list: StateList): Promise<Fetched> => {
    const fetched = { server: list.server, stateIds: list.stateIds, isSound: await fetchListed(server, room, list) };
    if (list.eventId === eventId) return fetched;
    // Without that event, nothing says whether it has replaced an entry of the list.
    return withOwnEvent(server, room, list).then(
      (stateIds) => ({ ...fetched, stateIds }),
      async () => complete(await askForState(server, room, list.server, eventId, signal)),
    );
  };

  let best: Fetched | undefined;
  let failure: unknown = new MatrixError(502, 'M_UNKNOWN', 'No other server is known to be in the room');
  for (let tries = 0; tries < LISTS_TRIED && witnesses.length > 0 && !best?.isSound; tries++) {
    let list: StateList | undefined;
    try {
      list = await firstList(witnesses);
      const fetched = list && (await complete(list));
      if (!best || fetched?.isSound) best = fetched;
    } catch (error) {
      orNothing(error);
      failure = error;
    }
    witnesses = list ? witnesses.filter((name) => name !== list.server) : [];
  }
  if (!best || signal.aborted) throw failure;
  return server.submit(mendState, { roomId, eventId, stateIds: best.stateIds, server: best.server });
}

/** Completes a room's partial join, or mends those of its given states that are `wanted`, the latest first. */
export async function mendRoom(
  server: Homeserver,
  roomId: string,
  wanted: (state: GivenState) => boolean,
  signal: AbortSignal,
): Promise<Mending> {
  const { views, rooms } = server;
  const join = await views.get(partialJoins, [roomId]);
  const states = join?.completedAt === 0 ? [join] : ((await views.get(givenStates, [roomId])) ?? []).filter(wanted);
  const sum = { added: 0, missing: 0 };
  const errors: unknown[] = [];
  for (const { eventId } of states.toReversed()) {
    try {
      const { added, missing } = await mendGivenState(server, (await rooms.open(roomId)) as Room, eventId, signal);
      sum.added += added;
      sum.missing += missing;
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
  return sum;
}
