import { Sender } from '../../federation/sender/sender.js';
import { Worker } from '../../runtime/homeserver.js';

export const federationSender = new Worker('federation sender', 'sender', (server, signal) =>
  new Sender(server).run(signal),
);
