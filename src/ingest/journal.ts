import { type ChainTip, type Commit, MAX_COMMIT_BYTES, sealCommit } from '../log/commit.js';
import type { Appender } from '../log/log.js';
import type { NewRecord } from '../log/record.js';
import { MatrixError, tooLarge, unavailable } from '../matrix/errors.js';
import { type Deferred, deferred } from '../support/deferred.js';
import { errorCode } from '../support/operator-error.js';
import { type Readers, refuseUnreadable } from './readers.js';

interface Group extends Deferred<void> {
  readonly commits: Commit[];
}

function newGroup(): Group {
  const { promise, resolve, reject } = deferred();
  promise.catch(() => {});
  return { commits: [], promise, resolve, reject };
}

const CANNOT_WRITE = 'The server cannot write to its log just now. Try again';
const STOPPED_WRITING = 'This node has stopped writing. Try again';
const NO_ANSWER = 'The writer did not answer, and may or may not have done this';

export const outcomeUnknown = (): MatrixError => unavailable(NO_ANSWER);

/** Whether a command failed because its writer went. Another node's error keeps its text, but not its class. */
export const lostItsWriter = (error: unknown): boolean =>
  error instanceof MatrixError && [CANNOT_WRITE, STOPPED_WRITING, NO_ANSWER].includes(error.message);

/** What a client is told when the log took no write. */
export function writeFailure(cause: unknown): MatrixError {
  return errorCode(cause) === 'ENOSPC' || errorCode(cause) === 'EDQUOT'
    ? new MatrixError(507, 'M_UNKNOWN', "The server's disk is full. Nothing can be written until there is room")
    : unavailable(CANNOT_WRITE);
}

/** Group commit: gives records their positions at once, and writes all that wait with one append. */
export class Journal {
  /** The end of what is decided, which runs ahead of what is durable. */
  tip: ChainTip;
  /** Resolves when everything appended so far is durable. */
  durable: Promise<void> = Promise.resolve();
  #waiting: Group | undefined;
  #writing = false;
  #failure: MatrixError | undefined;

  constructor(
    readonly appender: Appender,
    readonly onDurable: (commits: readonly Commit[]) => void,
    readonly onFailure: (cause: unknown) => void,
    readonly readers?: Readers,
  ) {
    this.tip = appender.tip;
  }

  get isOpen(): boolean {
    return !this.#failure;
  }

  /** Makes one commit of the records, and returns the position of the first. */
  append(records: readonly NewRecord[], timeMs: number): number {
    if (this.#failure) throw this.#failure;
    if (this.readers) refuseUnreadable(this.readers, records);
    const commit = sealCommit(this.tip, records, timeMs);
    if (commit.bytes.length > MAX_COMMIT_BYTES)
      throw tooLarge(`One request may write ${MAX_COMMIT_BYTES} bytes at most`);
    this.tip = commit;
    this.#waiting ??= newGroup();
    this.#waiting.commits.push(commit);
    this.durable = this.#waiting.promise;
    if (!this.#writing) void this.#write();
    return commit.firstPosition;
  }

  /** Refuses further records, and waits for those that it has. */
  async close(): Promise<void> {
    this.#failure ??= unavailable(STOPPED_WRITING);
    await this.durable.catch(() => {});
  }

  async #write(): Promise<void> {
    this.#writing = true;
    for (let group = this.#waiting; group; group = this.#waiting) {
      this.#waiting = undefined;
      try {
        if (this.appender.deposed.aborted) throw new Error('Another writer leads');
        await this.appender.append(group.commits);
        this.onDurable(group.commits);
        group.resolve();
      } catch (cause) {
        this.#fail(group, cause);
      }
    }
    this.#writing = false;
  }

  // Later commits were decided on top of the failed ones, so they go too.
  #fail(group: Group, cause: unknown): void {
    this.#failure = writeFailure(cause);
    group.reject(this.#failure);
    this.#waiting?.reject(this.#failure);
    this.#waiting = undefined;
    this.onFailure(cause);
  }
}
