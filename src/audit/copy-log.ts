import type { ChainTip } from '../log/commit.js';
import { withoutParts } from '../log/entries.js';
import type { Appender, Log } from '../log/log.js';
import { commitAt } from '../log/reading.js';
import { OperatorError } from '../support/operator-error.js';
import { planErasure } from './erasure-plan.js';
import { verifyLog } from './verify.js';

/** Long enough for the term of a copy that was killed to run out. */
const WAIT_FOR_LEAD_MS = 15_000;

export interface CopyOptions {
  /** Erasable parts that were released by this time are left out. */
  readonly releasedByMs: number;
  readonly signal: AbortSignal;
  onProgress?(position: number): void;
}

export interface Copy {
  /** Where the target ended before this run. */
  readonly resumedAfter: number;
  readonly tip: ChainTip;
  /** The source has grown meanwhile, so its server is still running. */
  readonly isBehind: boolean;
}

/** Appends to the target what it lacks of the source, then reads all of it back and verifies it. */
export async function copyLog(source: Log, target: Log, options: CopyOptions): Promise<Copy> {
  const { releasedByMs, signal, onProgress } = options;
  const end = await source.tip();
  if (end.position === 0) throw new OperatorError("The log is empty. Name the server's configuration with --config.");
  // Before the lead is taken, so that nothing is written to somebody else's log.
  await assertBeginningOf(source, await target.tip());
  const { due } = await planErasure(source, releasedByMs, { signal });

  const appender = await leadSoon(target, signal);
  let tip = appender.tip;
  try {
    await assertBeginningOf(source, tip);
    // It stops only at the source's end: an erased part verifies only beside the later record that released it.
    for await (const commits of source.read(tip.position + 1)) {
      signal.throwIfAborted();
      await appender.append(commits.map((commit) => withoutParts(commit, due)));
      tip = commits.at(-1) as ChainTip;
      onProgress?.(tip.position);
    }
  } finally {
    await appender.close();
  }
  await verifyLog(target, { saved: tip });
  return { resumedAfter: appender.tip.position, tip, isBehind: (await source.tip()).position > tip.position };
}

async function assertBeginningOf(source: Log, { position, chainHash }: ChainTip): Promise<void> {
  if (position === 0) return;
  const commit = await commitAt(source, position);
  if (commit?.position === position && Buffer.compare(commit.chainHash, chainHash) === 0) return;
  throw new OperatorError('The target holds records that this log does not. Choose an empty folder, topic or stream.');
}

async function leadSoon(target: Log, signal: AbortSignal): Promise<Appender> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), WAIT_FOR_LEAD_MS);
  try {
    return await target.lead(AbortSignal.any([signal, late.signal]));
  } catch (error) {
    if (!late.signal.aborted) throw error;
    throw new OperatorError(
      'The target takes no writer. Stop any server that uses it, and check that its engine is whole.',
    );
  } finally {
    clearTimeout(timer);
  }
}
