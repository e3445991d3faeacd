import { BackgroundWorker } from '../../services/context/homeserver.js';
import { PushDispatcher } from '../../services/push/dispatcher.js';

export const pushSender = new BackgroundWorker('push', 'sender', (server, signal) =>
  PushDispatcher.run(server, signal),
);
