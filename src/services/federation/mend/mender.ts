import { setMaxListeners } from 'node:events';
import { LRUCache } from 'lru-cache';
import { askMayMend } from '../../../ingest/deciders/mending.js';
import { Verdict } from '../../../log/generated/types.js';
import type { LogRecord } from '../../../log/record.js';
import { authEventIds } from '../../../matrix/pdu.js';
import { isPartial, partialRoomIds } from '../../../projections/read/partial-state.js';
import { type GivenState, givenStates } from '../../../projections/views/given-states.js';
import { memberCounts } from '../../../projections/views/room-joined.js';
import { scanAll } from '../../../store/reader.js';
import { atMost } from '../../../support/at-most.js';
import { pause } from '../../../support/waiting.js';
import { within } from '../../../support/within.js';
import type { Homeserver } from '../../context/homeserver.js';
import { isAwaitingMembers } from '../../context/member-arrival.js';
import { isInRoom } from '../access.js';
import { mendRoom } from './mend.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const SWEEP_EVERY_MS = 5 * MINUTE_MS;
const FIRST_RECHECK_MS = 15 * MINUTE_MS;
const MAX_RECHECK_MS = 7 * 24 * HOUR_MS;
const MAX_JOIN_RETRY_MS = 5 * MINUTE_MS;
const CLOSING_MS = 2000;
/** So that no other server can keep this one mending. */
const REST_PER_WORK = 10;

const mayHaveHoles = ({ checked }: GivenState): boolean => !checked || checked.missing > 0;

const isDue = ({ checked }: GivenState): boolean =>
  !checked ||
  (checked.missing > 0 &&
    Date.now() >= checked.timeMs + Math.min(FIRST_RECHECK_MS * 4 ** (checked.attempt - 1), MAX_RECHECK_MS));

const doubling = (firstMs: number, times: number, maxMs: number): number => Math.min(firstMs * 2 ** times, maxMs);

/** Completes partial joins, and tries again for what states were given without. All its work is found in the views. */
export class Mender {
  /** By room. `again` is set if more has been asked for meanwhile. */
  readonly #jobs = new Map<string, { done: Promise<void>; again: boolean }>();
  /** After a mending that was asked for by an event, or that failed. */
  readonly #rests = new LRUCache<string, { untilMs: number; inVain: number }>(atMost(10_000));

  constructor(
    readonly server: Homeserver,
    readonly signal: AbortSignal,
  ) {}

  async run(): Promise<void> {
    const { server, signal } = this;
    setMaxListeners(0, signal);
    const stopListening = server.views.onRecords((records) => {
      for (const record of records) this.#hear(record);
    });
    try {
      for (const roomId of await partialRoomIds(server.views)) this.#start(roomId);
      for (await pause(SWEEP_EVERY_MS, signal); !signal.aborted; await pause(SWEEP_EVERY_MS, signal))
        await this.#sweep();
    } finally {
      stopListening();
      // A download goes on until the server stops, and must not keep this node from giving up the lead.
      await within(CLOSING_MS, Promise.all([...this.#jobs.values()].map(({ done }) => done)));
    }
  }

  #hear(record: LogRecord): void {
    if (record.type === 'PartialJoinBegun') this.#start(record.body.roomId);
    if (record.type !== 'PduRecorded') return;
    const { roomId, eventId, verdict, stateBefore, stateGiven } = record.body;
    // The join of a user who had left takes up the work again.
    if (verdict === Verdict.ACCEPTED && stateGiven) this.#startIf(roomId, isPartial(this.server.views, roomId));
    else if (verdict === Verdict.REJECTED && stateBefore) this.#startIf(roomId, this.#pointsToHole(roomId, eventId));
  }

  /** Whether a rejected event cites something that the state before it has nothing in the place of. */
  async #pointsToHole(roomId: string, eventId: string): Promise<boolean> {
    const { views, rooms } = this.server;
    if (!(await views.get(givenStates, [roomId]))?.some(mayHaveHoles)) return false;
    const event = await rooms.event(eventId);
    const before = event && (await rooms.atEvent(event, 'before'));
    if (!before) return false;
    for (const { pdu } of await rooms.events(authEventIds(event.pdu))) {
      if (!(await before.get(pdu.type, pdu.state_key))) return true;
    }
    return false;
  }

  #startIf(roomId: string, isNeeded: Promise<boolean>): void {
    isNeeded.then(
      (needed) => needed && this.#start(roomId),
      (err: unknown) => this.server.logger.debug({ err, roomId }, 'A room could not be looked at'),
    );
  }

  #start(roomId: string, wanted = mayHaveHoles): void {
    const running = this.#jobs.get(roomId);
    if (running) running.again = true;
    if (running || this.signal.aborted) return;
    const job = { done: Promise.resolve(), again: true };
    const work = async (): Promise<void> => {
      for (let which = wanted; job.again && !this.signal.aborted; which = mayHaveHoles) {
        job.again = false;
        if (await isPartial(this.server.views, roomId)) await this.#complete(roomId);
        else await this.#mend(roomId, which);
      }
    };
    this.#jobs.set(roomId, job);
    job.done = work()
      .catch((err: unknown) => this.#report(roomId, err))
      .finally(() => this.#jobs.delete(roomId));
  }

  async #complete(roomId: string): Promise<void> {
    const { server, signal } = this;
    for (let failures = 0; !signal.aborted && (await isAwaitingMembers(server, roomId)); ) {
      try {
        server.logger.info(
          { roomId, ...(await mendRoom(server, roomId, isDue, signal)) },
          "A room's members have arrived",
        );
      } catch (err) {
        this.#report(roomId, err);
        await pause(doubling(1000, failures++, MAX_JOIN_RETRY_MS), signal);
      }
    }
  }

  async #mend(roomId: string, wanted: (state: GivenState) => boolean): Promise<void> {
    const { server, signal } = this;
    const { untilMs = 0, inVain = 0 } = this.#rests.get(roomId) ?? {};
    if (untilMs > Date.now()) await pause(untilMs - Date.now(), signal);
    if (signal.aborted || !(await isInRoom(server, roomId, server.serverName))) return;
    const hasOthers = ((await server.views.get(memberCounts, [roomId]))?.servers ?? 0) > 1;
    if (!hasOthers || !(await server.views.get(givenStates, [roomId]))?.some(wanted)) return;
    if (!(await server.submit(askMayMend, null))) return;
    const startMs = Date.now();
    const mending = await mendRoom(server, roomId, wanted, signal).catch((err: unknown) => this.#report(roomId, err));
    if (mending?.added) server.logger.info({ roomId, ...mending }, "A room's state has been mended");
    const restMs = (Date.now() - startMs) * REST_PER_WORK + (mending?.added ? 0 : doubling(1000, inVain, 6 * HOUR_MS));
    this.#rests.set(roomId, { untilMs: Date.now() + restMs, inVain: mending?.added ? 0 : inVain + 1 });
  }

  /** One room at a time. The state at a gap is checked only when something points to a hole in it. */
  async #sweep(): Promise<void> {
    for await (const { key, value: states } of scanAll(this.server.views, givenStates)) {
      const [roomId] = key;
      const wanted = ({ eventId, ...state }: GivenState): boolean =>
        isDue({ eventId, ...state }) && (state.checked !== undefined || eventId === states[0]?.eventId);
      const isResting = (this.#rests.get(roomId)?.untilMs ?? 0) > Date.now();
      if (this.signal.aborted) return;
      if (isResting || this.#jobs.has(roomId) || !states.some(wanted)) continue;
      this.#start(roomId, wanted);
      await within(SWEEP_EVERY_MS, this.#jobs.get(roomId)?.done ?? Promise.resolve());
    }
  }

  #report(roomId: string, err: unknown): undefined {
    if (!this.signal.aborted) this.server.logger.warn({ err, roomId }, "A room's state could not be completed yet");
    return undefined;
  }
}
