import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { pino } from 'pino';
import { loadConfig, logUrlOf, viewsFolderOf } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import type { LogCreated } from '../../log/generated/types.js';
import type { Log } from '../../log/log.js';
import { openLog } from '../../log/open.js';
import { readOrigin } from '../../log/reading.js';
import { builtInViews } from '../../projections/catalogue.js';
import { Projections } from '../../projections/projections.js';
import type { View } from '../../projections/view.js';
import { OperatorError } from '../../support/operator-error.js';

/** The log that a command's `--log` or `--config` names. */
export function chosenLogUrl({ log, config }: { log?: string; config?: string }): string {
  if (log === undefined) return logUrlOf(loadConfig(config));
  return log.includes('://') ? log : pathToFileURL(resolve(log)).href;
}

/** Runs work on a log that must exist, so that a wrong path is never taken for a log with nothing in it. */
export async function withLog<T>(url: string, work: (log: Log) => Promise<T>): Promise<T> {
  const log = await openLog(url);
  try {
    // Damage is for the work to report, in its own words.
    const first = log.read(1);
    const isEmpty = await first.next().then(
      ({ done }) => done,
      () => false,
    );
    await first.return();
    if (isEmpty) {
      throw new OperatorError(
        `There is no log at ${url.replace(/\/\/[^/]*@|\?.*/g, (part) => (part[0] === '?' ? '' : '//'))}. Check --config or --log.`,
      );
    }
    return await work(log);
  } finally {
    await log.close();
  }
}

/** Opens the views of a data_dir where no node runs. They stand still until `catchUpTo`. */
export async function withViews<T>(
  settings: Settings,
  log: Log,
  chosen: readonly View[] | undefined,
  work: (views: Projections) => Promise<T>,
): Promise<T> {
  const origin = (await readOrigin(log)) as LogCreated;
  const logger = pino({ level: 'warn' }, pino.destination(2));
  const folder = viewsFolderOf(settings);
  const views = await Projections.open({ folder, log, origin, views: chosen ?? (await builtInViews()), logger });
  try {
    return await work(views);
  } finally {
    await views.close();
  }
}
