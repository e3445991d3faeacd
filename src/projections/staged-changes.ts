import { LRUCache } from 'lru-cache';
import type { StateChange } from '../log/generated/types.js';
import type { LogRecord } from '../log/record.js';
import { stagedDeltasOf } from './batch.js';

/** Enough for two deltas of a room with a quarter of a million members. */
const MAX_PARTS = 1000;
/** A part whose event was never written is dropped after this time. */
const LIFETIME_MS = 10 * 60_000;

/** Holds the staged parts of large deltas as they pass, so that their event is complete as soon as it is heard of. */
export class StagedChanges {
  readonly #parts = new LRUCache<number, StateChange[]>({ max: MAX_PARTS, ttl: LIFETIME_MS, ttlAutopurge: true });

  /** Takes the log's next record. A delta with a part that did not pass here is left for `Batch.complete`. */
  fillIn(record: LogRecord): void {
    if (record.type === 'StateChangesStaged') this.#parts.set(record.position, record.body.changes);
    for (const delta of stagedDeltasOf(record)) {
      const parts = delta.staged.map((position) => this.#parts.get(position));
      for (const position of delta.staged) this.#parts.delete(position);
      if (!parts.every((part) => part !== undefined)) continue;
      delta.changes = [...parts.flat(), ...delta.changes];
      delta.staged = [];
    }
  }
}
