import { type Due, type Erasure, erase, eraseFromLog } from '../../audit/erase.js';
import type { Log } from '../../log/log.js';
import { erasureDelayMs } from '../../settings/operations.js';
import type { Settings } from '../../settings/settings.js';
import { withCurrentViews, withLog } from './open.js';

export const dueIn = async (settings: Settings, log: Log, now: boolean): Promise<Due> => ({
  releasedByMs: Date.now() - erasureDelayMs(settings),
  atOnceThrough: now ? (await log.tip()).position : 0,
});

/** Erases in a data_dir where no node runs. */
export const eraseStopped = (settings: Settings, now: boolean): Promise<Erasure> =>
  withCurrentViews(settings, async (views) => erase(views, await dueIn(settings, views.options.log, now)));

/** Erases in a log that has no views. */
export const eraseBareLog = (url: string, settings: Settings, now: boolean): Promise<Erasure> =>
  withLog(url, async (log) => ({
    log: await eraseFromLog(log, await dueIn(settings, log, now)),
    viewsCompacted: false,
  }));
