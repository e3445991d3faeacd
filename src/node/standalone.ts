import { type Logger, pino } from 'pino';
import { recordsOf } from '../log/commit.js';
import type { Log } from '../log/log.js';
import { readOrigin } from '../log/reading.js';
import type { LogRecord } from '../log/record.js';
import { withUpstream } from '../projections/catalogue.js';
import { Projections } from '../projections/projections.js';
import type { View } from '../projections/view.js';
import type { Reader } from '../store/reader.js';
import { OperatorError } from '../support/operator-error.js';
import { pause } from '../support/waiting.js';

const RETRY_MS = 1000;

/** Every record from a position on, and then each new one, until the signal aborts. */
export async function* followRecords(log: Log, from: number, signal: AbortSignal): AsyncGenerator<LogRecord, void> {
  for await (const commits of log.follow(from, signal)) {
    for (const record of commits.flatMap(recordsOf)) if (record.position >= from) yield record;
  }
}

export interface RunningViews {
  /** A read waits until its view holds all that this process has seen of the log. */
  readonly views: Reader;
  close(): Promise<void>;
}

/** Keeps views in a folder, following a log, with no server, configuration or key. */
export async function runViews(options: {
  log: Log;
  folder: string;
  views: readonly View[];
  logger?: Logger;
}): Promise<RunningViews> {
  const { log, folder, logger = pino({ level: 'warn' }, pino.destination(2)) } = options;
  const origin = await readOrigin(log);
  if (!origin) throw new OperatorError('The log is empty. Check its URL, or start its server first.');
  const { position } = await log.tip();
  const views = await Projections.open({
    folder,
    log,
    origin,
    logger,
    views: withUpstream(options.views),
    skipsUnknownFields: true,
  });
  views.catchUpTo(position);

  const stop = new AbortController();
  const following = (async () => {
    while (!stop.signal.aborted && !views.outdated.aborted) {
      try {
        for await (const commits of log.follow(views.position + 1, stop.signal)) views.offer(commits);
      } catch (err) {
        logger.error({ err }, 'The log cannot be followed just now');
        await pause(RETRY_MS, stop.signal);
      }
    }
  })();
  return {
    views,
    async close() {
      stop.abort();
      await following;
      await views.close();
    },
  };
}
