import type { NewRecord } from '../log/record.js';
import { termUsedBy } from '../log/vocabulary.js';
import { MatrixError } from '../matrix/errors.js';

const RETRY_AFTER_MS = 10_000;

/** The other nodes that follow the log, as the writer knows them. A lone node has none. */
export interface Readers {
  /** The terms of this release that some node cannot read. */
  readonly unreadable: ReadonlySet<string>;
  /** Set while nodes may still be on their way to a new writer. Until it resolves, no newer term counts as readable. */
  readonly gathering: Promise<void> | undefined;
  /** Lets the operator hear which nodes are in the way. */
  heldBack(term: string): void;
}

export class HeldBackError extends MatrixError {
  constructor(readonly term: string) {
    const message = `This needs every node of the server to be upgraded, since an older one cannot read ${term}`;
    super(503, 'M_UNKNOWN', message, { retry_after_ms: RETRY_AFTER_MS });
  }
}

export function refuseUnreadable({ unreadable }: Readers, records: readonly NewRecord[]): void {
  if (unreadable.size === 0) return;
  for (const record of records) {
    const term = termUsedBy(record, unreadable);
    if (term) throw new HeldBackError(term);
  }
}
