import { erasureDelayMs } from '../../config/operations.js';
import { BackgroundWorker } from '../../services/context/homeserver.js';
import { pause } from '../../support/waiting.js';

const PASSES_PER_DELAY = 7;
const MIN_PERIOD_MS = 1000;
const MAX_PERIOD_MS = 86_400_000;
// Soon, for a server that is restarted more often than the period.
const FIRST_PASS_MS = 60_000;

/** Every node has view files of its own to clean. The log is left to the one that writes it. */
export const erasure = new BackgroundWorker('erasure', 'everywhere', async (server, signal) => {
  const { settings, log, views, logger } = server;
  const delayMs = erasureDelayMs(settings);
  if (!Number.isFinite(delayMs)) return;
  const periodMs = Math.min(Math.max(delayMs / PASSES_PER_DELAY, MIN_PERIOD_MS), MAX_PERIOD_MS);
  for (await pause(Math.min(periodMs, FIRST_PASS_MS), signal); !signal.aborted; await pause(periodMs, signal)) {
    const { eraseFromLog, eraseFromViews } = await import('../../audit/erase.js');
    const due = { releasedByMs: Date.now() - delayMs, signal };
    const result = server.isLeader ? await eraseFromLog(log, due) : undefined;
    if (result?.erased) logger.info({ parts: result.erased }, 'Erased released parts from the log');
    await eraseFromViews(views, due);
  }
});
