import { BackgroundWorker } from '../../services/context/homeserver.js';
import { OperatorError } from '../../support/operator-error.js';
import { serveSocket } from '../control/socket.js';

/** Lets the command line reach this node. Whoever can open the socket can read data_dir anyway, so there is no login. */
export const controlSocket = new BackgroundWorker('control socket', 'everywhere', async (server, signal) => {
  if (process.platform === 'win32') return;
  const answer = async (request: string): Promise<string> =>
    (await import('../control/operations.js')).answerRequest(server, request);
  try {
    await serveSocket(server.settings.data_dir, answer, signal);
  } catch (err) {
    if (!(err instanceof OperatorError)) throw err;
    server.logger.warn(`The console cannot reach this node. ${err.message}`);
  }
});
