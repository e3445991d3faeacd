// The comparison's send workloads with the log on one Kafka broker, which shares the machine.
import { startKafka } from '../../test/support/kafka.js';
import { startEngram } from '../support/servers.mjs';
import { WORKLOADS } from '../support/workloads.mjs';
import { shown, table } from './support/report.mjs';

export async function kafka() {
  const broker = await startKafka();
  const server = await startEngram({ log: broker.url('engram') });
  const rows = [];
  for (const { title, run } of [WORKLOADS.sends_64_clients_64_rooms, WORKLOADS.sends_1_client]) {
    rows.push([title, shown(await run(server.port)), shown(await server.levelMs())]);
  }
  table(['on Kafka', 'result', 'views level after, ms'], rows);
}
