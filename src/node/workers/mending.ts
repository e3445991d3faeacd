import { BackgroundWorker } from '../../services/context/homeserver.js';
import { Mender } from '../../services/federation/mend/mender.js';

export const roomMender = new BackgroundWorker('room mender', 'leader', (server, signal) =>
  new Mender(server, signal).run(),
);
