import type { BackgroundWorker, Homeserver } from '../services/context/homeserver.js';
import { pause } from '../support/waiting.js';

const RESTART_MS = 1000;

/** Runs workers until the signal aborts and they have all returned. One that throws is started again. */
export async function supervise(
  server: Homeserver,
  workers: readonly BackgroundWorker[],
  signal: AbortSignal,
): Promise<void> {
  await Promise.all(
    workers.map(async ({ name, run }) => {
      while (!signal.aborted) {
        try {
          return await run(server, signal);
        } catch (err) {
          if (!signal.aborted) server.logger.error({ err, worker: name }, 'A worker failed, and starts again');
          await pause(RESTART_MS, signal);
        }
      }
    }),
  );
}
