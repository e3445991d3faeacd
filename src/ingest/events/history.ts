import { Verdict } from '../../log/generated/types.js';
import { authSlots } from '../../matrix/auth/auth-events.js';
import { authorise } from '../../matrix/auth/authorise.js';
import { type Ruling, reject } from '../../matrix/auth/ruling.js';
import { MAX_PREV_EVENTS } from '../../matrix/event-format.js';
import { own } from '../../matrix/json.js';
import { membershipOf, prevEventIds, type RoomEvent } from '../../matrix/pdu.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import type { Root } from '../../statetree/node.js';
import { resolveRoots } from './resolve.js';
import type { RoomDraft } from './room-draft.js';

/** What the server that fetched some history knows of it. */
export interface HistoryNotes {
  /** The `opened` of the gap that it fills. */
  readonly opened?: number | undefined;
  /** The `prev_events` of each event among it that cannot be verified or judged. */
  readonly unusable?: Readonly<Record<string, readonly string[]>> | undefined;
  /** An outlier that takes its place with the state given for itself, since none could be had for its `prev_events`. */
  readonly withOwnState?: string | undefined;
}

/** A state that stands in for those after an event's `prev_events`. */
export interface Crossing {
  readonly stateBefore: Root;
  /** The events whose states it comes from. */
  readonly from: readonly StoredEvent[];
}

/**
 * Looks through unusable events as through rejected ones, so that each hides only itself. Returns the IDs of the
 * events on the far side whose state is unknown, if there are any.
 */
export async function crossUnusable(
  room: RoomDraft,
  { pdu }: RoomEvent,
  unusable: HistoryNotes['unusable'],
): Promise<Crossing | string[]> {
  const reached = new Set(prevEventIds(pdu));
  const [from, states, unknownIds]: [StoredEvent[], Root[], string[]] = [[], [], []];
  for (const eventId of reached) {
    const event = await room.rooms.event(eventId);
    const state = event?.roomId === room.roomId ? await room.stateAfter(event) : undefined;
    const links = own(unusable, eventId);
    if (event && state !== undefined) {
      from.push(event);
      states.push(state);
    } else if (links?.length && from.length < MAX_PREV_EVENTS) for (const linked of links) reached.add(linked);
    else unknownIds.push(eventId);
  }
  if (unknownIds.length > 0 || from.length === 0) return unknownIds;
  return { stateBefore: await resolveRoots(room, states), from };
}

/**
 * Anyone can sign an event that follows an old state, and hide it in a gap. So history must not defy what this server
 * had seen happen before its gap opened: such an event would have been soft-failed, had it come by itself.
 */
export async function ruleByWhatWasSeen(
  room: RoomDraft,
  event: RoomEvent,
  stateBefore: Root,
  seen: Root,
): Promise<Ruling | undefined> {
  const { present, version } = room;
  const slots = authSlots(event.pdu, version);
  const claimed = await present.at(stateBefore).inSlots(slots);
  const ruleAt = async (root: Root): Promise<Ruling> => {
    // A gap may lead to before the join, where those who had left by then were still at home.
    const witnessed = [...(await present.at(root).inSlots(slots))].filter(
      ([, one]) => one.verdict === Verdict.ACCEPTED || membershipOf(one) === 'ban',
    );
    return authorise(event, new Map([...claimed, ...witnessed]), version);
  };
  if ((await ruleAt(seen)).allowed) return undefined;
  const ruling = await ruleAt(await resolveRoots(room, [seen, stateBefore]));
  return ruling.allowed ? undefined : reject('history.late', `Before its gap opened: ${ruling.reason}`);
}
