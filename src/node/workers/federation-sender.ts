import { BackgroundWorker } from '../../services/context/homeserver.js';
import { Sender } from '../../services/federation/sender/sender.js';

export const federationSender = new BackgroundWorker('federation sender', 'sender', (server, signal) =>
  new Sender(server).run(signal),
);
