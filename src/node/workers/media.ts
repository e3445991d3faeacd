import { BackgroundWorker } from '../../services/context/homeserver.js';
import { sweepMedia } from '../../services/media/housekeeping.js';
import { MediaRepository } from '../../services/media/repository.js';
import { Bell } from '../../support/bell.js';

export const mediaSpool = new BackgroundWorker('media spool', 'api', (server) =>
  server.service(MediaRepository).clearSpool(),
);

/** The only place that deletes bytes, so that no two deletions race with an upload of the same file. */
export const mediaSweeper = new BackgroundWorker('media sweeper', 'leader', async (server, signal) => {
  const bell = new Bell(signal);
  const stopListening = server.views.onRecords((records) => {
    if (records.some(({ type, body }) => type === 'MediaRemoved' || (type === 'MediaStored' && !body.userId)))
      bell.ring();
  });
  try {
    while (!signal.aborted) {
      await sweepMedia(server);
      await bell.wait();
    }
  } finally {
    stopListening();
    bell.close();
  }
});
