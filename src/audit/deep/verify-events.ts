import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DraftRooms } from '../../ingest/events/draft-rooms.js';
import type { Ground } from '../../ingest/events/judge.js';
import type { Head } from '../../ingest/events/room-tips.js';
import { wholeRecordsOf } from '../../log/commit.js';
import { type LogCreated, Verdict } from '../../log/generated/types.js';
import type { Log } from '../../log/log.js';
import { readThrough } from '../../log/prefix.js';
import { readOrigin } from '../../log/reading.js';
import type { LogRecord } from '../../log/record.js';
import { roomVersion } from '../../matrix/room-versions.js';
import { Batch } from '../../projections/batch.js';
import { type PduRecord, pduOf } from '../../projections/pdu-record.js';
import { Room } from '../../projections/read/room.js';
import type { FoldContext } from '../../projections/view.js';
import { roomEventsView } from '../../projections/views/room-events.js';
import type { EventStates } from '../../projections/views/state-node.js';
import { eventStates, presentRoots, stateNodeView } from '../../projections/views/state-node.js';
import { EMPTY_ROOT } from '../../statetree/node.js';
import { Draft } from '../../store/draft.js';
import { Store } from '../../store/store.js';
import { messageOf } from '../../support/operator-error.js';
import { VerificationError } from '../verify.js';
import { Authenticity, Finding, Undecidable } from './authenticity.js';
import { checkJudgedAgain, checkPresentMended } from './mendings.js';
import { byEitherReading } from './readings.js';
import { redecide } from './redecide.js';
import { Standings } from './standings.js';

const COLUMNS = new Set([roomEventsView, stateNodeView].flatMap(({ definition }) => definition.columns));

export interface EventsVerified {
  readonly events: number;
  /** Those that come out differently now, and rested on content that has been erased since. */
  readonly undecidable: number;
}

/** Whether the authorisation rules read something of this event that redaction removes. */
function mattersWhole(record: PduRecord): boolean {
  const { type, content } = pduOf(record);
  const version = roomVersion(record.body.roomVersion);
  if (type === 'm.room.power_levels' || type === 'm.room.third_party_invite') return true;
  if (version.updatedRedaction) return false;
  if (type !== 'm.room.member') return type === 'm.room.create';
  const mayHaveAuthoriser = version.restrictedJoins && !version.redactionKeepsAuthoriser;
  return content.membership === 'invite' || (content.membership === 'join' && mayHaveAuthoriser);
}

/** Rebuilds rooms a record at a time, so that each event meets the room as the writer had it. */
class Rerun implements EventsVerified {
  events = 0;
  undecidable = 0;
  readonly #heads = new Map<string, readonly Head[]>();
  /** The room of each erased record that the rules read, until the log comes to the record that released it. */
  readonly #unreadable = new Map<number, string>();
  readonly #standings = new Standings();

  constructor(
    readonly store: Store,
    readonly origin: LogCreated,
    readonly authenticity: Authenticity,
  ) {}

  async take(record: LogRecord, next: LogRecord | undefined): Promise<void> {
    this.#standings.note(record, next);
    if (record.type === 'EventJudgedAgain' || record.type === 'PresentStateMended') await this.#takeMending(record);
    if (record.type === 'ServerKeysFetched') this.authenticity.learn(record);
    if (record.type === 'PduRecorded') await this.#takeEvent(record);
    for (const position of record.releases) this.#unreadable.delete(position);
  }

  /** A room as it is before the record in hand, on a draft for that record's folds. */
  async #open(roomId: string, versionId: string): Promise<{ draft: Draft; context: FoldContext; ground: Ground }> {
    const { logId, serverName } = this.origin;
    const draft = new Draft(this.store, COLUMNS);
    const context = { logId, serverName, upstream: draft };
    const rooms = new DraftRooms(draft, logId);
    const version = roomVersion(versionId);
    const present = new Room(rooms, roomId, version, (await draft.get(presentRoots, [roomId])) ?? EMPTY_ROOT);
    const ground: Ground = {
      rooms,
      version,
      present,
      isPartial: this.#standings.partial.has(roomId),
      stateAfter: async ({ position }) => (await rooms.statesAt(position))?.after,
    };
    return { draft, context, ground };
  }

  async #takeMending(record: LogRecord<'EventJudgedAgain' | 'PresentStateMended'>): Promise<void> {
    const { roomId } = record.body;
    const { draft, context, ground } = await this.#open(roomId, this.#standings.versionOf(roomId));
    const position = record.type === 'EventJudgedAgain' ? record.body.position : record.position;
    const earlier = await draft.get(eventStates, [position]);
    await stateNodeView.definition.fold(record, draft, context);
    const recorded = (await draft.get(eventStates, [position])) as EventStates;
    let checking: Promise<void>;
    if (record.type === 'EventJudgedAgain') {
      checking = checkJudgedAgain(record, ground, earlier, recorded);
    } else {
      const { headRemoved, headAdded } = record.body;
      const heads = [
        ...(this.#heads.get(roomId) ?? []).filter(({ eventId }) => !headRemoved.includes(eventId)),
        ...headAdded,
      ];
      this.#heads.set(roomId, heads);
      checking = checkPresentMended(record, ground, recorded.present, heads);
    }
    await checking.catch((error: unknown) => {
      if (!(error instanceof Finding && [...this.#unreadable.values()].includes(roomId))) throw error;
      this.undecidable++;
    });
    await roomEventsView.definition.fold(record, draft, context);
    this.store.apply(draft.changes);
  }

  async #takeEvent(record: PduRecord): Promise<void> {
    const { roomId, eventId, verdict, headRemoved } = record.body;
    const { draft, context, ground } = await this.#open(roomId, record.body.roomVersion);
    const isMending = this.#standings.mending.has(roomId);
    const heads = this.#heads.get(roomId) ?? [];
    if (record.erased && mattersWhole(record)) this.#unreadable.set(record.position, roomId);

    // The recorded states come first, to compare with. The event itself must not be found until it is judged.
    await stateNodeView.definition.fold(record, draft, context);
    const recorded = await draft.get(eventStates, [record.position]);
    this.events++;
    try {
      this.authenticity.check(record);
      await byEitherReading(ground, (read) => redecide({ record, ground: read, heads, recorded, isMending })).catch(
        (error: unknown) => {
          throw error instanceof Finding && this.#isUnreadable(record) ? new Undecidable() : error;
        },
      );
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      this.undecidable++;
    }
    await roomEventsView.definition.fold(record, draft, context);
    this.store.apply(draft.changes);
    if (verdict !== Verdict.ACCEPTED) return;
    const others = heads.filter((head) => !headRemoved.includes(head.eventId));
    this.#heads.set(roomId, [...others, { eventId, depth: pduOf(record).depth }]);
  }

  #isUnreadable(record: PduRecord): boolean {
    const { roomId, roomVersion: version } = record.body;
    // Before room version 11, a redaction that is itself redacted no longer names its target.
    const lostTarget =
      record.erased && pduOf(record).type === 'm.room.redaction' && !roomVersion(version).updatedRedaction;
    return lostTarget || [...this.#unreadable.values()].includes(roomId);
  }
}

/** Checks every event's hashes and signatures and decides it again, in a scratch store of its own. */
export async function verifyEvents(log: Log, through: number, ownKeys: readonly string[]): Promise<EventsVerified> {
  const origin = (await readOrigin(log)) as LogCreated;
  const folder = mkdtempSync(join(tmpdir(), 'engram-verify-'));
  let store: Store | undefined;
  try {
    store = await Store.open(folder, [...COLUMNS]);
    const rerun = new Rerun(store, origin, new Authenticity(origin.serverName, [...new Set(ownKeys)]));
    for await (const commits of readThrough(log, 1, through)) {
      const batch = new Batch(commits, wholeRecordsOf);
      await batch.complete(log);
      for (const [index, record] of batch.records.entries()) {
        await rerun.take(record, batch.records[index + 1]).catch((error: unknown) => {
          const prefix = error instanceof Finding ? '' : 'it cannot be checked: ';
          throw new VerificationError(record.position, prefix + messageOf(error));
        });
      }
      await store.flush();
    }
    return { events: rerun.events, undecidable: rerun.undecidable };
  } finally {
    await store?.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
