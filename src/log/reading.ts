import { OperatorError } from '../support/operator-error.js';
import { type Commit, recordsOf } from './commit.js';
import { LogDamagedError } from './errors.js';
import type { LogCreated } from './generated/types.js';
import type { Log } from './log.js';
import { FORMAT_VERSION, type LogRecord } from './record.js';

export async function commitAt(log: Log, position: number): Promise<Commit | undefined> {
  for await (const [commit] of log.read(position)) return commit;
  return undefined;
}

export async function recordAt(log: Log, position: number): Promise<LogRecord | undefined> {
  const commit = await commitAt(log, position);
  return commit && recordsOf(commit)[position - commit.firstPosition];
}

export async function* readRecords(log: Log, from = 1): AsyncGenerator<LogRecord, void> {
  for await (const commits of log.read(from)) {
    for (const record of commits.flatMap(recordsOf)) if (record.position >= from) yield record;
  }
}

/** The first record, or undefined while the log is empty. */
export async function readOrigin(log: Log): Promise<LogCreated | undefined> {
  const first = await recordAt(log, 1);
  if (!first) return undefined;
  if (first.type !== 'LogCreated') throw new LogDamagedError(1, 'the first record is not LogCreated');
  if (first.body.formatVersion > FORMAT_VERSION) {
    throw new OperatorError(
      `The log has format ${first.body.formatVersion}, and this release reads up to ${FORMAT_VERSION}. Upgrade Engram.`,
    );
  }
  return first.body;
}
