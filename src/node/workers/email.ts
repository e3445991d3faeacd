import { endExpiredConfirmations } from '../../ingest/deciders/email-confirmations.js';
import { BackgroundWorker } from '../../services/context/homeserver.js';
import { pause } from '../../support/waiting.js';

const EVERY_MS = 300_000;

export const emailConfirmations = new BackgroundWorker('email confirmations', 'leader', async (server, signal) => {
  for (await pause(EVERY_MS, signal); !signal.aborted; await pause(EVERY_MS, signal)) {
    await server.submit(endExpiredConfirmations, {});
  }
});
