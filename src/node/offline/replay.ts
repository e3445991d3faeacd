import { chooseViews } from '../../audit/choose-views.js';
import { logUrlOf } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import type { Log } from '../../log/log.js';
import { readThrough } from '../../log/prefix.js';
import { commitAt } from '../../log/reading.js';
import { builtInViews, withUpstream } from '../../projections/catalogue.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { withLog, withViews } from './open.js';

const REPORT_EVERY_MS = 100;

export interface Replayed {
  readonly views: readonly string[];
  readonly position: number;
}

/** A commit is seen whole or not at all, so a position inside one stands for the end of the one before. */
async function endOf(log: Log, until: number | undefined): Promise<number> {
  const { position } = await log.tip();
  if (until === undefined || until === 0) return until ?? position;
  const commit = until > position ? undefined : await commitAt(log, until);
  if (!commit) throw new OperatorError(`The log ends at position ${position}, before ${until}. Give an earlier one.`);
  return commit.position === until ? until : commit.firstPosition - 1;
}

/** Empties views and folds them again, in a data_dir where no node runs. */
export async function replay(
  settings: Settings,
  names: readonly string[],
  until: number | undefined,
  onProgress: (position: number, end: number) => void,
): Promise<Replayed> {
  const chosen = chooseViews(await builtInViews(), names);
  return withLog(logUrlOf(settings), async (log) => {
    const end = await endOf(log, until);
    // Opening the views checks them against the whole log. Only the folds must stop early.
    let limit = Number.POSITIVE_INFINITY;
    const shortened: Log = {
      read: (from) => readThrough(log, from, limit),
      tip: () => log.tip(),
      follow: (from, signal) => log.follow(from, signal),
      lead: (signal) => log.lead(signal),
      close: () => log.close(),
    };
    return withViews(settings, shortened, withUpstream(chosen), async (views) => {
      limit = end;
      await views.rebuild(chosen);
      views.catchUpTo(end);
      const report = (): void => onProgress(Math.min(end, ...views.projectors.map(({ position }) => position)), end);
      const timer = setInterval(report, REPORT_EVERY_MS);
      try {
        // Not `level`, which would wait for ever for a view whose upstream has stopped.
        await Promise.all(views.projectors.map((projector) => projector.reach(end)));
        await views.store.flush();
      } catch (error) {
        throw new OperatorError(messageOf(views.projectors.find(({ failure }) => failure)?.failure ?? error));
      } finally {
        clearInterval(timer);
      }
      report();
      return { views: chosen.map(({ name }) => name), position: end };
    });
  });
}
