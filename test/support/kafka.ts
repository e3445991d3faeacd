import { KafkaBroker } from './kafka-broker.mjs';
import { atEnd, freePort, scratchFolder } from './scratch.js';

/** A real Apache Kafka broker on loopback, which is stopped when the test file ends. */
export async function startKafka(options = {}) {
  const ports = { port: await freePort(), controllerPort: await freePort() };
  const broker = new KafkaBroker({ folder: scratchFolder(), ...ports, ...options });
  atEnd(() => broker.stop('SIGKILL'));
  await broker.start();
  return broker;
}
