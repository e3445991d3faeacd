import { type ChainTip, EMPTY_TIP } from '../log/commit.js';
import type { LogRecord, RecordType } from '../log/record.js';
import { unavailable } from '../matrix/errors.js';
import type { Column } from '../store/column.js';
import { Draft } from '../store/draft.js';
import type { Store } from '../store/store.js';
import { messageOf } from '../support/operator-error.js';
import { turnBudget } from '../support/turn-budget.js';
import type { Batch } from './batch.js';
import { changesPresent, presentChanges } from './pdu-record.js';
import type { FoldContext, View } from './view.js';

/** A look at the clock costs more than most folds of a record. */
const RECORDS_PER_LOOK = 16;

const isLarge = (record: LogRecord): boolean =>
  changesPresent(record) && presentChanges(record).length > RECORDS_PER_LOOK;

interface Waiter {
  readonly position: number;
  readonly deadlineMs: number;
  resolve(): void;
  reject(error: Error): void;
}

/** Folds batches into one view, and knows how far it has come. */
export class Projector {
  tip: ChainTip = EMPTY_TIP;
  /** The last known position of a record that this view folds. A read that has waited for it misses nothing. */
  needed = 0;
  failure: Error | undefined;
  /** Set while the view is fed from the log and not from the live end. */
  catchingUp = false;
  /** Set from when the view is far behind until it is level. The writer does not wait for it meanwhile. */
  rebuilding = true;
  /** Called when someone begins to wait for the view. */
  onWanted: (() => void) | undefined;
  readonly types: ReadonlySet<RecordType>;
  readonly #owned: ReadonlySet<Column>;
  #waiters: Waiter[] = [];

  constructor(
    readonly view: View,
    readonly store: Store,
    readonly context: FoldContext,
  ) {
    this.types = new Set(view.definition.records);
    this.#owned = new Set(view.definition.columns);
  }

  get position(): number {
    return this.tip.position;
  }

  /** Returns a promise only when there is something to wait for. */
  reach(position: number, timeoutMs = Number.POSITIVE_INFINITY): Promise<void> | undefined {
    if (this.position >= position) return undefined;
    if (this.failure) return Promise.reject(this.#stopped());
    const deadlineMs = performance.now() + timeoutMs;
    return new Promise((resolve, reject) => {
      this.#waiters.push({ position, deadlineMs, resolve, reject });
      this.onWanted?.();
    });
  }

  recordsIn(batch: Batch): LogRecord[] {
    return batch.records.filter(({ type, position }) => position > this.tip.position && this.types.has(type));
  }

  /** Applies all of the records or none of them. */
  async fold(records: readonly LogRecord[], tip: ChainTip): Promise<void> {
    const { definition } = this.view;
    const draft = new Draft(this.store, this.#owned);
    const prefetching = definition.prefetch?.(records, draft, this.context);
    if (prefetching) await prefetching;
    for (let index = 0; index < records.length; index++) {
      const record = records[index] as LogRecord;
      const looks = (index % RECORDS_PER_LOOK === 0 && records.length > RECORDS_PER_LOOK) || isLarge(record);
      const turn = looks && turnBudget.spent();
      if (turn) await turn;
      try {
        const folding = definition.fold(record, draft, this.context);
        if (folding) await folding;
      } catch (cause) {
        const place = `the ${record.type} at position ${record.position}`;
        throw new Error(`The view ${this.view.name} cannot apply ${place}: ${messageOf(cause)}`, { cause });
      }
    }
    this.store.apply(draft.changes);
    this.advance(tip);
  }

  advance(tip: ChainTip): void {
    this.tip = tip;
    if (this.#waiters.length > 0) this.#settle((waiter) => waiter.position <= tip.position);
  }

  fail(error: Error): void {
    this.failure = error;
    this.#settle(() => true, this.#stopped());
  }

  expireWaiters(): void {
    if (this.#waiters.length === 0) return;
    const nowMs = performance.now();
    const behind = unavailable(`The view ${this.view.name} is still catching up with the log`);
    this.#settle((waiter) => waiter.deadlineMs < nowMs, behind);
  }

  #stopped(): Error {
    return unavailable(`The view ${this.view.name} has stopped. The server's own log says why`);
  }

  #settle(isDue: (waiter: Waiter) => boolean, error?: Error): void {
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const waiter of waiters) {
      if (!isDue(waiter)) this.#waiters.push(waiter);
      else if (error) waiter.reject(error);
      else waiter.resolve();
    }
  }
}
