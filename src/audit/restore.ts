import { signCheckpoint } from '../log/checkpoint.js';
import { type ChainTip, type Commit, sealCommit } from '../log/commit.js';
import { envelopeOf } from '../log/entries.js';
import type { LogRestored } from '../log/generated/types.js';
import type { Appender, Log } from '../log/log.js';
import { readThrough } from '../log/prefix.js';
import { codecOf, type NewRecord, newRecord } from '../log/record.js';
import type { SigningKey } from '../matrix/signing.js';
import { OperatorError } from '../support/operator-error.js';
import { Verifier } from './verify.js';

const RELEASES_PER_RECORD = 50_000;

/** The part of a backup that a restore keeps. */
export interface RestorePlan {
  readonly tip: ChainTip;
  /** Parts that are erased although what released them is not kept. */
  readonly lostParts: readonly number[];
  readonly lastEpoch: number;
}

/** Verifies a backup's log up to a position. Damage after it does no harm. */
export async function planRestore(backup: Log, until = Number.POSITIVE_INFINITY): Promise<RestorePlan> {
  const verifier = new Verifier({});
  let lastEpoch = 0;
  for await (const commits of readThrough(backup, 1, until)) {
    for (const commit of commits) verifier.take(commit);
    for (const { type, body } of commits.flatMap(({ entries }) => entries.map(envelopeOf))) {
      if (type === 'LogRestored') lastEpoch = codecOf<LogRestored>(type).decode(body).epoch;
    }
  }
  const { tip, unjustified } = verifier;
  if (tip.position === 0) throw new OperatorError('There is nothing to restore: the backup is empty, or --until is 0.');
  // A position inside a commit stands for the end of the one before, but one past the end is a mistake.
  if (Number.isFinite(until) && tip.position < until && (await backup.tip()).position < until) {
    throw new OperatorError(`The backup ends at position ${tip.position}, before ${until}. Give an earlier one.`);
  }
  return { tip, lostParts: [...unjustified], lastEpoch };
}

/** Fills an empty log from a backup, and marks where the lost history branched off. */
export async function writeRestored(backup: Log, plan: RestorePlan, target: Appender, key: SigningKey): Promise<void> {
  for await (const commits of readThrough(backup, 1, plan.tip.position)) await target.append(commits);
  const nowMs = Date.now();
  let { tip } = plan;
  const append = (...records: NewRecord[]): Promise<void> => {
    const commit: Commit = sealCommit(tip, records, nowMs);
    tip = commit;
    return target.append([commit]);
  };
  // The time, so that two restores of one backup differ too.
  const epoch = Math.max(nowMs, plan.lastEpoch + 1);
  await append(newRecord('LogRestored', { epoch }), newRecord('OneTimeKeysDiscarded', {}));
  for (let start = 0; start < plan.lostParts.length; start += RELEASES_PER_RECORD) {
    const releases = plan.lostParts.slice(start, start + RELEASES_PER_RECORD);
    await append(newRecord('ErasuresInherited', {}, { releases }));
  }
  await append(signCheckpoint(tip, key));
}
