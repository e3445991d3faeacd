// The public consumer of kafkajs needs a group, which takes seconds to join and writes to the cluster. A log must be
// read from any offset at once and without a trace, so Engram speaks through the layer below. The version is pinned.
import { createRequire } from 'node:module';
import type { Broker, BrokerMetadata, ITopicConfig, Logger } from 'kafkajs';

export interface KafkaBroker extends Pick<Broker, 'connect' | 'produce' | 'fetch'> {
  metadata(topics: string[]): Promise<BrokerMetadata & { controllerId: number }>;
  listOffsets(request: object): Promise<{ responses: [{ partitions: [{ offset: string }] }] }>;
  createTopics(request: { topics: ITopicConfig[]; timeout: number }): Promise<unknown>;
  describeConfigs(request: object): Promise<{
    resources: [{ configEntries: { configName: string; configValue: string }[] }];
  }>;
}

interface RequestQueue {
  readonly pending: readonly unknown[];
  scheduleCheckPendingRequests(): void;
}

const require = createRequire(import.meta.url);
const BrokerClass: new (options: object) => KafkaBroker = require('kafkajs/src/broker/index.js');
const ConnectionPool: new (options: object) => { pool: { requestQueue: RequestQueue }[] } =
  require('kafkajs/src/network/connectionPool.js');
const { createLogger, LEVELS } = require('kafkajs/src/loggers/index.js');

const logger: Logger = createLogger({ level: LEVELS.NOTHING, logCreator: () => () => {} });

const METADATA = 3;
const { requests } = require('kafkajs/src/protocol/requests/index.js');

interface RawBroker {
  lookupRequest(key: number, versions: unknown): (request: object) => { response: object };
  readonly connectionPool: { send(call: object): Promise<BrokerMetadata & { controllerId: number }> };
}

/** The brokers and their controller. `metadata` would fail for a topic that is missing, or for any that is offline. */
export function describeCluster(broker: KafkaBroker, topic: string): ReturnType<KafkaBroker['metadata']> {
  const raw = broker as unknown as RawBroker;
  const call = raw.lookupRequest(METADATA, requests.Metadata)({ topics: [topic], allowAutoTopicCreation: false });
  return raw.connectionPool.send({ ...call, response: { ...call.response, parse: async (data: unknown) => data } });
}

export function createBroker(options: object): KafkaBroker {
  const connectionPool = new ConnectionPool({ ...options, logger, clientId: 'engram' });
  for (const { requestQueue } of connectionPool.pool) {
    // As shipped, a queue with nothing in it sets a negative timer again and again, some 900 times a second.
    const schedule = requestQueue.scheduleCheckPendingRequests.bind(requestQueue);
    requestQueue.scheduleCheckPendingRequests = () => {
      if (requestQueue.pending.length > 0) schedule();
    };
  }
  return new BrokerClass({ connectionPool, logger, allowAutoTopicCreation: false });
}
