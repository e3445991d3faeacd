import type { Settings } from '../config/settings.js';
import type { NewRecord } from '../log/record.js';
import type { RoomVersion } from '../matrix/room-versions.js';
import type { Reader } from '../store/reader.js';
import { RoomDraft } from './events/room-draft.js';
import { emptyTip } from './events/room-tips.js';
import { OpenCommit } from './open-commit.js';
import type { PolicyRound } from './policy-round.js';
import type { Term } from './term.js';

/** One command on its way to the log. To keep clear of deadlock, take locks first and rooms after them. */
export class Decision {
  readonly nowMs = Date.now();
  readonly serverName: string;
  readonly settings: Settings;
  /** Holds all that has been acknowledged, and so all that was decided under a lock that this decision has. */
  readonly views: Reader;
  readonly #records: OpenCommit;
  readonly #locks: string[] = [];
  readonly #rooms = new Map<string, RoomDraft | undefined>();

  constructor(
    readonly term: Term,
    policyRound?: PolicyRound,
  ) {
    this.serverName = term.signingKey.serverName;
    this.settings = term.settings;
    this.views = term.views;
    this.#records = new OpenCommit(term.journal, this.nowMs, policyRound);
  }

  get hasCommitted(): boolean {
    return this.#records.hasCommitted;
  }

  /** Keeps other decisions with this key waiting until this one is durable. An account's key is its user ID. */
  async lock(key: string): Promise<void> {
    if (this.#locks.includes(key)) return;
    const turn = this.term.lanes.enter(key);
    if (turn) await turn;
    this.#locks.push(key);
  }

  /**
   * Takes a room's turn. The next decision in that room starts as soon as this one is decided, and sees its events.
   * Undefined if the room has no events that are accepted here.
   */
  async room(roomId: string, createdMs?: number): Promise<RoomDraft | undefined> {
    if (this.#rooms.has(roomId)) return this.#rooms.get(roomId);
    const turn = this.term.roomTurns.enter(roomId);
    if (turn) await turn;
    this.#rooms.set(roomId, undefined);
    const tip = this.term.tips.known(roomId) ?? (await this.term.tips.load(roomId, createdMs));
    const draft = tip && new RoomDraft(this.term, this.#records, roomId, tip);
    this.#rooms.set(roomId, draft);
    return draft;
  }

  /** As `room`, but starts an empty one if there is none. `createdMs` is as for `RoomTips.load`. */
  async roomOrNew(roomId: string, version: RoomVersion, createdMs?: number): Promise<RoomDraft> {
    const draft =
      (await this.room(roomId, createdMs)) ?? new RoomDraft(this.term, this.#records, roomId, emptyTip(version));
    this.#rooms.set(roomId, draft);
    return draft;
  }

  /** Returns the record's index in its commit. */
  append(record: NewRecord): number {
    return this.#records.append(record);
  }

  /**
   * Closes the commit that has been appended to, and returns its first position, or 0 if it was empty. The writer does
   * this when the decider returns. A decider calls it only for work that takes several commits.
   */
  commit(): number {
    return this.#records.commit();
  }

  leaveRooms(): void {
    for (const roomId of this.#rooms.keys()) this.term.roomTurns.leave(roomId);
    this.#rooms.clear();
  }

  unlock(): void {
    for (const key of this.#locks.splice(0)) this.term.lanes.leave(key);
  }
}
