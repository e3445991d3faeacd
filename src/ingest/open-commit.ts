import type { NewRecord } from '../log/record.js';
import type { Journal } from './journal.js';
import { PolicyRound } from './policy-round.js';

type Committed = (firstPosition: number, lastPosition: number) => void;

/** The records that a decision has appended and not yet committed. */
export class OpenCommit {
  hasCommitted = false;
  #records: NewRecord[] = [];
  #listeners: Committed[] = [];

  constructor(
    readonly journal: Journal,
    readonly timeMs: number,
    readonly policyRound = PolicyRound.FIRST,
  ) {}

  /** Whether the decision has appended nothing yet. */
  get isUntouched(): boolean {
    return !this.hasCommitted && this.#records.length === 0;
  }

  /** Returns the record's index in its commit. */
  append(record: NewRecord): number {
    return this.#records.push(record) - 1;
  }

  /** Hears, once, of the positions that the records get. Never, if their decider throws first. */
  whenCommitted(listener: Committed): void {
    this.#listeners.push(listener);
  }

  /** Hands the records to the journal and begins the next commit. Returns the first position, or 0 if there were none. */
  commit(): number {
    if (this.#records.length === 0) return 0;
    const firstPosition = this.journal.append(this.#records, this.timeMs);
    const listeners = this.#listeners;
    this.hasCommitted = true;
    this.#records = [];
    this.#listeners = [];
    for (const listener of listeners) listener(firstPosition, this.journal.tip.position);
    return firstPosition;
  }
}
