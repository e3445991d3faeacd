import { beforeAll } from 'vitest';
import { clusterScenarios } from '../cluster/scenarios.js';
import { startKafka } from '../support/kafka.js';

let broker;

beforeAll(async () => {
  broker = await startKafka();
});

clusterScenarios('Kafka', { newUrl: () => broker.url('engram'), broker: () => broker });
