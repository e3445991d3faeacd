import { BackgroundWorker } from '../../services/context/homeserver.js';
import { pause } from '../../support/waiting.js';

const REPORT_EVERY_MS = 10_000;

/** A long rebuild would otherwise look like a hang. */
export const viewProgress = new BackgroundWorker('view progress', 'everywhere', async ({ views, logger }, signal) => {
  for (await pause(REPORT_EVERY_MS, signal); !signal.aborted; await pause(REPORT_EVERY_MS, signal)) {
    for (const { view, position, catchingUp } of views.projectors) {
      if (catchingUp) logger.info({ view: view.name, position, of: views.position }, 'A view is catching up');
    }
  }
});
