import { type Due, type Erasure, erase, eraseFromLog } from '../../audit/erase.js';
import { logUrlOf } from '../../config/load.js';
import { erasureDelayMs } from '../../config/operations.js';
import type { Settings } from '../../config/settings.js';
import type { Log } from '../../log/log.js';
import { withLog, withViews } from './open.js';

export const dueIn = async (settings: Settings, log: Log, now: boolean): Promise<Due> => ({
  releasedByMs: Date.now() - erasureDelayMs(settings),
  atOnceThrough: now ? (await log.tip()).position : 0,
});

/** Erases in a data_dir where no node runs. */
export const eraseStopped = (settings: Settings, now: boolean): Promise<Erasure> =>
  withLog(logUrlOf(settings), async (log) => {
    const erasure = await withViews(settings, log, undefined, async (views) => {
      views.catchUpTo((await log.tip()).position);
      return erase(views, await dueIn(settings, log, now));
    });
    // RocksDB's manifest names the first and last key of every file that it has had, until it is opened again.
    if (erasure.viewsCompacted) await withViews(settings, log, [], async () => {});
    return erasure;
  });

/** Erases in a log that has no views. */
export const eraseBareLog = (url: string, settings: Settings, now: boolean): Promise<Erasure> =>
  withLog(url, async (log) => ({
    log: await eraseFromLog(log, await dueIn(settings, log, now)),
    viewsCompacted: false,
  }));
