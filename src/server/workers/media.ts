import { sweepMedia } from '../../media/housekeeping.js';
import { mediaRepository } from '../../media/repository.js';
import { Worker } from '../../runtime/homeserver.js';

export const mediaSpool = new Worker('media spool', 'api', (server) => server.use(mediaRepository).clearSpool());

/** The only place that deletes bytes, so that no two deletions race with an upload of the same file. */
export const mediaSweeper = new Worker('media sweeper', 'leader', async (server, signal) => {
  let due = true;
  let wake = (): void => {};
  const stopListening = server.views.onRecords((records) => {
    due ||= records.some(({ type, body }) => type === 'MediaRemoved' || (type === 'MediaStored' && !body.userId));
    if (due) wake();
  });
  signal.addEventListener('abort', () => wake(), { once: true });
  try {
    while (!signal.aborted) {
      if (due) {
        due = false;
        await sweepMedia(server);
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  } finally {
    stopListening();
  }
});
