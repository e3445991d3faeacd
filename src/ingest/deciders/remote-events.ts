import { Verdict } from '../../log/generated/types.js';
import { forbidden } from '../../matrix/errors.js';
import { serverOf } from '../../matrix/identifiers.js';
import { roomVersion } from '../../matrix/room-versions.js';
import { CREATE_SLOT } from '../../matrix/state-slot.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { roomVersions } from '../../projections/views/room-state.js';
import { defineCommand } from '../command.js';
import { type CarriedEvent, textOf, unpack } from '../events/carried-event.js';
import { givenState, unplacedPrevIds } from '../events/given-state.js';
import type { HistoryNotes } from '../events/history.js';
import { type Arrival, Inbound, lockInbound } from '../events/inbound.js';
import { citedIds, type Lacking, ruleByAuthEvents } from '../events/judge.js';
import { EarlyRedactions } from '../events/remote-redactions.js';

/** Events of one room whose form, signatures and hashes have been checked, each after those that it refers to. */
interface Checked {
  readonly roomId: string;
  readonly version: string;
  readonly events: readonly CarriedEvent[];
}

export interface PlacingProgress {
  /** How many of the events are dealt with. */
  readonly done: number;
  /** What the next one needs. */
  readonly lacking?: Lacking & { readonly headIds: readonly string[] };
}

/** Judges and records events in order, up to the first that cannot be judged yet. */
export const placePdus = defineCommand(
  'remote.place',
  async (
    decision,
    input: Checked & { readonly arrival: Arrival; readonly notes?: HistoryNotes },
  ): Promise<PlacingProgress> => {
    const events = input.events.map((event) => unpack(event, input.roomId, roomVersion(input.version)));
    const inbound = await Inbound.open(decision, input.roomId, events, input.arrival, input.notes);
    for (const [done, event] of events.entries()) {
      const lacking = await inbound.place(event);
      if (lacking) return { done, lacking: { ...lacking, headIds: inbound.room.heads.map(({ eventId }) => eventId) } };
    }
    return { done: events.length };
  },
);

/** Records events without a place, in one commit. Those whose auth events are unknown are dropped. */
export const recordOutliers = defineCommand('remote.outliers', async (decision, input: Checked): Promise<null> => {
  const { roomId } = input;
  const version = roomVersion(input.version);
  const events = input.events.map((event) => unpack(event, roomId, version));
  await lockInbound(decision, roomId);
  // A first join need not wait for the views between its commits, since no redaction can have come before it.
  const isNew = (await decision.term.overlay.get(roomVersions, [roomId])) === undefined;
  const early = isNew ? new EarlyRedactions() : await EarlyRedactions.load(decision.views, roomId, events);
  const room = await decision.roomOrNew(roomId, version);
  if (room.version !== version) throw forbidden('The room is known here with another version');
  const createId = await room.rooms.tree.get(room.present.root, CREATE_SLOT);
  const wanted = new Set(events.flatMap((event) => [event.eventId, ...citedIds(event, room)]));
  const known = new Map((await room.rooms.events([...wanted])).map((event) => [event.eventId, event]));
  // A membership that came out of band was recorded without its auth events.
  const isUnjudged = ({ verdict, pdu, roomId: itsRoomId }: StoredEvent): boolean =>
    verdict === Verdict.OUTLIER && itsRoomId === roomId && serverOf(pdu.state_key ?? '') === decision.serverName;

  for (const [index, event] of events.entries()) {
    const earlier = known.get(event.eventId);
    const cited = citedIds(event, room).map((eventId) => known.get(eventId));
    if ((earlier && !isUnjudged(earlier)) || cited.includes(undefined)) continue;
    const ruling = ruleByAuthEvents(event, cited as StoredEvent[], room, createId);
    if (earlier && ruling.allowed) continue;
    const verdict = ruling.allowed ? Verdict.OUTLIER : Verdict.REJECTED;
    const text = textOf(input.events[index] as CarriedEvent);
    const placement = { verdict, ruling, text, supersedes: earlier, redactedBy: early.of(event) };
    known.set(event.eventId, await room.record(event, placement));
  }
  return null;
});

/** Gives an outlier the state that another server says came before it, so that the events after it can be judged. */
export const recordGivenState = defineCommand(
  'remote.state',
  async (
    decision,
    input: { roomId: string; eventId: string; stateIds: readonly string[]; opened?: number | undefined },
  ): Promise<null> => {
    await lockInbound(decision, input.roomId);
    const room = await decision.room(input.roomId);
    const outlier = await room?.rooms.event(input.eventId);
    if (!room || outlier?.roomId !== room.roomId) throw forbidden('The event before the gap could not be authorised');
    if ((await room.stateAfter(outlier)) !== undefined) return null;
    const stateBefore = await givenState(room, input.stateIds);
    const [ours, theirs] = await Promise.all([
      room.rooms.tree.get(room.present.root, CREATE_SLOT),
      room.rooms.tree.get(stateBefore, CREATE_SLOT),
    ]);
    if (ours !== theirs && ours !== outlier.eventId) throw forbidden("The state lacks the room's create event");
    // Backfill starts at an outlier itself, and behind one that was rejected.
    const { verdict } = outlier;
    const missingPrev = verdict === Verdict.REJECTED ? await unplacedPrevIds(room, outlier) : undefined;
    const gapOpened = missingPrev?.length ? input.opened : undefined;
    await room.record(outlier, { verdict, stateBefore, stateGiven: true, supersedes: outlier, missingPrev, gapOpened });
    return null;
  },
);
