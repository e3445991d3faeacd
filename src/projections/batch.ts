import { type ChainTip, type Commit, copyOfTip, EMPTY_TIP } from '../log/commit.js';
import { LogDamagedError } from '../log/errors.js';
import type { StateChange, StateDelta } from '../log/generated/types.js';
import type { Log } from '../log/log.js';
import { readRecords } from '../log/reading.js';
import type { LogRecord } from '../log/record.js';

export type Decode = (commit: Commit) => LogRecord[];

/** Whole commits, decoded once for every view. */
export class Batch {
  readonly firstPosition: number;
  readonly records: LogRecord[] = [];
  tip: ChainTip = EMPTY_TIP;
  bytes = 0;
  readonly #staged: StateDelta[] = [];
  #completing: Promise<void> | undefined;

  constructor(
    commits: readonly Commit[],
    readonly decode: Decode,
  ) {
    this.firstPosition = (commits[0] as Commit).firstPosition;
    this.extend(commits);
  }

  /** Adds the commits that come next, until the batch is handed out. Returns their records. */
  extend(commits: readonly Commit[]): LogRecord[] {
    const added = commits.flatMap(this.decode);
    this.tip = copyOfTip(commits.at(-1) as Commit);
    for (const { bytes } of commits) this.bytes += bytes.length;
    for (const record of added) {
      this.records.push(record);
      this.#staged.push(...stagedDeltasOf(record));
    }
    return added;
  }

  /** Fills in the state changes that were staged in earlier commits, so that no view has to know of staging. */
  complete(log: Log): Promise<void> | undefined {
    if (this.#staged.length === 0) return undefined;
    this.#completing ??= fillIn(this.#staged, log).catch((error: unknown) => {
      this.#completing = undefined;
      throw error;
    });
    return this.#completing;
  }
}

const isStaged = (delta: StateDelta | null | undefined): delta is StateDelta => Boolean(delta?.staged.length);

export function stagedDeltasOf(record: LogRecord): StateDelta[] {
  if (record.type === 'EventJudgedAgain') return [record.body.stateBefore?.delta].filter(isStaged);
  if (record.type !== 'PduRecorded') return [];
  const { stateBefore, presentChange } = record.body;
  return [stateBefore?.delta, presentChange].filter(isStaged);
}

/** In one read, since the parts lie together and finding a position costs far more than going on to the next. */
async function stagedAt(log: Log, positions: readonly number[]): Promise<StateChange[]> {
  const parts: StateChange[][] = [];
  for await (const record of readRecords(log, positions[0])) {
    if (record.position < (positions[parts.length] as number)) continue;
    if (record.position !== positions[parts.length] || record.type !== 'StateChangesStaged') break;
    if (parts.push(record.body.changes) === positions.length) return parts.flat();
  }
  throw new LogDamagedError(positions[parts.length] as number, 'staged state changes are missing');
}

export async function fillIn(deltas: readonly StateDelta[], log: Log): Promise<void> {
  for (const delta of deltas) {
    if (delta.staged.length === 0) continue;
    delta.changes = [...(await stagedAt(log, delta.staged)), ...delta.changes];
    delta.staged = [];
  }
}
