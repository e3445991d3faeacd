import { Verdict } from '../../log/generated/types.js';
import { authSlots, checkAuthEventList } from '../../matrix/auth/auth-events.js';
import { authorise } from '../../matrix/auth/authorise.js';
import { type Ruling, reject } from '../../matrix/auth/ruling.js';
import { MAX_ID_BYTES } from '../../matrix/identifiers.js';
import { authEventIds, createEventIdOf, prevEventIds, type RoomEvent } from '../../matrix/pdu.js';
import { CREATE_SLOT, stateSlot } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import type { Root } from '../../statetree/node.js';
import { ruleByPartialState } from './partial-ruling.js';
import { resolveRoots } from './resolve.js';
import type { RoomDraft } from './room-draft.js';

const MAX_HIDDEN_ANCESTORS = 200;

/** A room just before an event is recorded. Judging only reads it, so an auditor can do so again from the log. */
export type Ground = Pick<RoomDraft, 'rooms' | 'version' | 'present' | 'isPartial' | 'stateAfter'>;

/** What has to be fetched before an event can be judged. */
export interface Lacking {
  /** `prev_events` that are unknown, or whose state is. */
  readonly prevIds: readonly string[];
  readonly authIds: readonly string[];
}

export interface Judgement {
  /** Accepted, soft-failed, rejected or backfilled. */
  readonly verdict: Verdict;
  readonly ruling: Ruling;
  readonly stateBefore: Root;
  readonly prevEvents: readonly StoredEvent[];
  /** The events that this one comes straight after, looking through those that were soft-failed or rejected. */
  readonly follows: readonly string[];
  /** Whether its own `auth_events` allow it. */
  readonly passedAuthEvents: boolean;
}

/** The events that `ruleByAuthEvents` looks up. */
export const citedIds = ({ pdu, roomId }: RoomEvent, { version }: Pick<Ground, 'version'>): string[] =>
  version.hashedRoomId && pdu.type !== 'm.room.create'
    ? [...authEventIds(pdu), createEventIdOf(roomId)]
    : authEventIds(pdu);

/** The check against an event's own auth events. `cited` has those of `citedIds`, in order. */
export function ruleByAuthEvents(
  event: RoomEvent,
  cited: readonly StoredEvent[],
  { version }: Pick<Ground, 'version'>,
  createId: string | undefined,
): Ruling {
  const { type, state_key = '', sender, auth_events } = event.pdu;
  if (Math.max(Buffer.byteLength(type), Buffer.byteLength(state_key), Buffer.byteLength(sender)) > MAX_ID_BYTES) {
    return reject('format.length', `A type, state key or sender has ${MAX_ID_BYTES} bytes at most`);
  }
  const isRejected = (id: string): boolean =>
    cited.some(({ eventId, verdict }) => eventId === id && verdict === Verdict.REJECTED);
  const listed = checkAuthEventList(event, cited.slice(0, auth_events.length), isRejected, version);
  if (!listed.allowed) return listed;
  const state = new Map(cited.map((one) => [stateSlot(one.pdu.type, one.pdu.state_key), one]));
  // Before room version 12, the room's first server could sign a second create event for the same room ID.
  const create = type === 'm.room.create' ? event : state.get(CREATE_SLOT);
  if (createId !== undefined && create?.eventId !== createId) {
    return reject('room.create', "The event rests on a create event that is not the room's");
  }
  return authorise(event, state, version);
}

export async function ruleByState(ground: Ground, event: RoomEvent, root: Root): Promise<Ruling> {
  const { present, version } = ground;
  const state = await present.at(root).inSlots(authSlots(event.pdu, version));
  const ruling = authorise(event, state, version);
  return ruling.allowed || !ground.isPartial ? ruling : ruleByPartialState(ground, event, root);
}

const isHidden = ({ verdict }: StoredEvent): boolean => verdict === Verdict.SOFT_FAILED || verdict === Verdict.REJECTED;

async function throughHidden({ rooms }: Ground, prevEvents: readonly StoredEvent[]): Promise<StoredEvent[]> {
  const seen = new Map(prevEvents.map((event) => [event.eventId, event]));
  for (const event of seen.values()) {
    if (!isHidden(event) || seen.size > MAX_HIDDEN_ANCESTORS) continue;
    for (const earlier of await rooms.events(prevEventIds(event.pdu))) seen.set(earlier.eventId, earlier);
  }
  return [...seen.values()];
}

/**
 * Checks 4 to 6 on receipt of a PDU. History (`isOld`) is not held against the present state. `givenState` stands in
 * for the states after `prev_events`, as for a join.
 */
export async function judgePdu(
  ground: Ground,
  event: RoomEvent,
  { isOld = false, givenState }: { isOld?: boolean; givenState?: Root | undefined } = {},
): Promise<Judgement | Lacking> {
  const { rooms, present } = ground;
  const [allPrevIds, allAuthIds] = [[...new Set(prevEventIds(event.pdu))], citedIds(event, ground)];
  const [found, cited, createId] = await Promise.all([
    rooms.events(allPrevIds),
    rooms.events(allAuthIds),
    rooms.tree.get(givenState ?? present.root, CREATE_SLOT),
  ]);
  const prevEvents = found.filter(({ roomId }) => roomId === event.roomId);
  const states = await Promise.all(prevEvents.map((prev) => ground.stateAfter(prev)));
  const hasState = (id: string): boolean => states[prevEvents.findIndex(({ eventId }) => eventId === id)] !== undefined;
  const prevIds = givenState === undefined ? allPrevIds.filter((id) => !hasState(id)) : [];
  const authIds = allAuthIds.filter((id) => !cited.some(({ eventId }) => eventId === id));
  if (prevIds.length > 0 || authIds.length > 0) return { prevIds, authIds };

  const stateBefore = givenState ?? (await resolveRoots(ground, states as Root[]));
  const ancestors = await throughHidden(ground, prevEvents);
  const byAuthEvents = ruleByAuthEvents(event, cited, ground, createId);
  const follows = ancestors.map(({ eventId }) => eventId);
  const placed = { stateBefore, prevEvents, follows, passedAuthEvents: byAuthEvents.allowed };
  const ruling = byAuthEvents.allowed ? await ruleByState(ground, event, stateBefore) : byAuthEvents;
  if (!ruling.allowed) return { verdict: Verdict.REJECTED, ruling, ...placed };
  if (isOld) return { verdict: Verdict.BACKFILLED, ruling, ...placed };
  if (givenState !== undefined || stateBefore === present.root) return { verdict: Verdict.ACCEPTED, ruling, ...placed };

  // The present state knows nothing of what happened inside a gap, such as the sender's own join.
  const afterGap = ancestors.some(({ verdict }) => verdict === Verdict.OUTLIER || verdict === Verdict.BACKFILLED);
  const now = afterGap ? await resolveRoots(ground, [present.root, stateBefore]) : present.root;
  const byPresent = await ruleByState(ground, event, now);
  return { verdict: byPresent.allowed ? Verdict.ACCEPTED : Verdict.SOFT_FAILED, ruling: byPresent, ...placed };
}
