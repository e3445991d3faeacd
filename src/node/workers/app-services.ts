import { Courier } from '../../services/appservice/courier.js';
import { AppServices } from '../../services/appservice/registry.js';
import { BackgroundWorker } from '../../services/context/homeserver.js';
import { supervise } from '../supervise.js';

export const appServiceUsers = new BackgroundWorker('application service users', 'leader', async (server) => {
  const registry = server.service(AppServices);
  for (const service of registry.all) await registry.ensureSender(service);
});

/** Each service has workers of its own, so that one that is down holds up no other. */
export const appServiceTransactions = new BackgroundWorker('application services', 'sender', async (server, signal) => {
  const workers = server.service(AppServices).all.flatMap((service) => {
    if (!service.url) return [];
    const courier = new Courier(server, service, signal);
    const log = new BackgroundWorker(`transactions to ${service.id}`, 'sender', () => courier.followLog());
    const notices = new BackgroundWorker(`notices to ${service.id}`, 'sender', () => courier.followNotices());
    return service.wantsEphemeral ? [log, notices] : [log];
  });
  await supervise(server, workers, signal);
});
