import { randomUUID } from 'node:crypto';
import { sealCommit } from '../log/commit.js';
import type { LogCreated } from '../log/generated/types.js';
import type { Log } from '../log/log.js';
import { readOrigin } from '../log/reading.js';
import { FORMAT_VERSION, newRecord } from '../log/record.js';
import { OperatorError } from '../support/operator-error.js';

/** The log's first record. In an empty log a writer appends it, and any other node waits for it. */
export async function establishOrigin(
  log: Log,
  serverName: string,
  mayWrite: boolean,
  signal: AbortSignal,
): Promise<LogCreated> {
  let origin = await readOrigin(log);
  if (!origin) {
    const settled = new AbortController();
    const either = AbortSignal.any([signal, settled.signal]);
    const attempts = [awaitFirstCommit(log, either), ...(mayWrite ? [begin(log, serverName, either)] : [])];
    try {
      await Promise.race(attempts);
    } finally {
      settled.abort();
      await Promise.allSettled(attempts);
    }
    signal.throwIfAborted();
    origin = (await readOrigin(log)) as LogCreated;
  }
  if (origin.serverName !== serverName) {
    throw new OperatorError(
      `This log belongs to ${JSON.stringify(origin.serverName)}, and server_name is ${JSON.stringify(serverName)}. ` +
        'A server cannot be renamed: set server_name back, or choose another data_dir and log.',
    );
  }
  return origin;
}

async function awaitFirstCommit(log: Log, signal: AbortSignal): Promise<void> {
  for await (const _ of log.follow(1, signal)) return;
}

async function begin(log: Log, serverName: string, signal: AbortSignal): Promise<void> {
  const appender = await log.lead(signal);
  try {
    if (appender.tip.position > 0) return;
    const first = newRecord('LogCreated', { formatVersion: FORMAT_VERSION, serverName, logId: randomUUID() });
    await appender.append([sealCommit(appender.tip, [first], Date.now())]);
  } finally {
    await appender.close();
  }
}
