import type { Settings } from '../config/settings.js';
import type { NewRecord } from '../log/record.js';
import type { RoomEvent } from '../matrix/pdu.js';
import type { RoomVersion } from '../matrix/room-versions.js';
import type { SigningKey } from '../matrix/signing.js';
import type { Reader } from '../store/reader.js';
import type { Lanes } from '../support/lanes.js';
import type { AuthStates } from './events/auth-states.js';
import type { OutlierNotes } from './events/outlier-notes.js';
import { RoomDraft } from './events/room-draft.js';
import { emptyTip, type RoomTips } from './events/room-tips.js';
import type { Journal } from './journal.js';
import type { Overlay } from './overlay.js';

/** Lets hooks refuse an event before it is appended. It returns a promise only when a hook has to be asked. */
export type EventGate = (event: RoomEvent) => Promise<void> | undefined;

/** What all decisions share while this process leads. */
export interface Term {
  readonly settings: Settings;
  readonly signingKey: SigningKey;
  readonly logId: string;
  readonly views: Reader;
  readonly gate: EventGate;
  readonly journal: Journal;
  readonly overlay: Overlay;
  readonly tips: RoomTips;
  readonly authStates: AuthStates;
  readonly outlierNotes: OutlierNotes;
  readonly lanes: Lanes;
  readonly roomTurns: Lanes;
}

/** One command on its way to the log. To keep clear of deadlock, take locks first and rooms after them. */
export class Decision {
  readonly nowMs = Date.now();
  readonly serverName: string;
  readonly settings: Settings;
  /** Holds all that has been acknowledged, and so all that was decided under a lock that this decision has. */
  readonly views: Reader;
  #records: NewRecord[] = [];
  readonly #locks: string[] = [];
  readonly #rooms = new Map<string, RoomDraft | undefined>();

  constructor(readonly term: Term) {
    this.serverName = term.signingKey.serverName;
    this.settings = term.settings;
    this.views = term.views;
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
    const draft = tip && new RoomDraft(this, roomId, tip);
    this.#rooms.set(roomId, draft);
    return draft;
  }

  /** As `room`, but starts an empty one if there is none. `createdMs` is as for `RoomTips.load`. */
  async roomOrNew(roomId: string, version: RoomVersion, createdMs?: number): Promise<RoomDraft> {
    const draft = (await this.room(roomId, createdMs)) ?? new RoomDraft(this, roomId, emptyTip(version));
    this.#rooms.set(roomId, draft);
    return draft;
  }

  /** Returns the record's index in its commit. */
  append(record: NewRecord): number {
    return this.#records.push(record) - 1;
  }

  /**
   * Closes the commit that has been appended to, and returns its first position, or 0 if it was empty. The writer does
   * this when the decider returns. A decider calls it only for work that takes several commits.
   */
  commit(): number {
    if (this.#records.length === 0) return 0;
    const firstPosition = this.term.journal.append(this.#records, this.nowMs);
    this.#records = [];
    for (const draft of this.#rooms.values()) draft?.publish(firstPosition, this.term.journal.tip.position);
    return firstPosition;
  }

  leaveRooms(): void {
    for (const roomId of this.#rooms.keys()) this.term.roomTurns.leave(roomId);
    this.#rooms.clear();
  }

  unlock(): void {
    for (const key of this.#locks.splice(0)) this.term.lanes.leave(key);
  }
}
