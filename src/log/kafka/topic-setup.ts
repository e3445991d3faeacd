import { OperatorError } from '../../support/operator-error.js';
import { MAX_COMMIT_BYTES } from '../commit.js';
import type { KafkaAddress } from './address.js';
import { askAnyBroker, errorType } from './connection.js';
import { describeCluster } from './kafkajs-internals.js';

const TOPIC_RESOURCE = 2;
const CREATE_TIMEOUT_MS = 5000;
const MESSAGE_BYTES = MAX_COMMIT_BYTES + 1000;

type TopicConfig = Readonly<Record<string, string>>;

export interface TopicKind {
  /** Whether old messages may be deleted. */
  readonly expires: boolean;
  configFor(replicas: number): TopicConfig;
}

export const LOG_TOPIC: TopicKind = {
  expires: false,
  configFor: (replicas) => ({
    'cleanup.policy': 'delete',
    'retention.ms': '-1',
    'retention.bytes': '-1',
    'max.message.bytes': '1048588',
    'compression.type': 'producer',
    'unclean.leader.election.enable': 'false',
    // Without a quorum, only a flush makes an acknowledgement durable.
    ...(replicas >= 3 ? { 'min.insync.replicas': '2' } : { 'min.insync.replicas': '1', 'flush.messages': '1' }),
  }),
};

export const PULSE_TOPIC: TopicKind = {
  expires: true,
  configFor: () => ({
    'cleanup.policy': 'delete',
    'retention.ms': '3600000',
    'segment.ms': '3600000',
    'compression.type': 'producer',
    'min.insync.replicas': '1',
  }),
};

export async function createTopic(address: KafkaAddress, topic: string, kind: TopicKind): Promise<void> {
  const { brokers, controllerId } = await askAnyBroker(address, (broker) => describeCluster(broker, topic));
  // A configured broker that has not joined yet must not leave the topic with too few replicas for ever.
  const replicationFactor = Math.min(3, Math.max(brokers.length, address.brokers.length));
  const configEntries = Object.entries(kind.configFor(replicationFactor)).map(([name, value]) => ({ name, value }));
  const topics = [{ topic, numPartitions: 1, replicationFactor, configEntries }];
  const controllers = brokers.filter(({ nodeId }) => nodeId === controllerId);
  try {
    await askAnyBroker(controllers.length > 0 ? { ...address, brokers: controllers } : address, (broker) =>
      broker.createTopics({ topics, timeout: CREATE_TIMEOUT_MS }),
    );
  } catch (error) {
    if (errorType(error) !== 'TOPIC_ALREADY_EXISTS') throw error;
  }
}

/** Refuses a topic that could lose or refuse what has been acknowledged. */
export async function checkLogTopic(address: KafkaAddress, topic: string, replicas: number): Promise<void> {
  const { resources } = await askAnyBroker(address, (broker) =>
    broker.describeConfigs({ resources: [{ type: TOPIC_RESOURCE, name: topic }] }),
  );
  const config = new Map(resources[0].configEntries.map(({ configName, configValue }) => [configName, configValue]));
  const faults = faultsOf(config, replicas);
  if (faults.length > 0) {
    throw new OperatorError(`The Kafka topic ${topic} is not safe for a log. Set ${faults.join(', ')} on it.`);
  }
}

/** The settings that a log's topic lacks. */
export function faultsOf(config: ReadonlyMap<string, string>, replicas: number): string[] {
  // Redpanda replicates by Raft, and flushes before it acknowledges unless it caches writes. Kafka's switches do nothing there.
  const isRaft = config.has('write.caching');
  const faults = [
    'cleanup.policy',
    'retention.ms',
    'retention.bytes',
    ...(isRaft ? [] : ['unclean.leader.election.enable']),
  ]
    .map((name) => [name, LOG_TOPIC.configFor(replicas)[name]] as const)
    .filter(([name, value]) => config.get(name) !== value)
    .map(([name, value]) => `${name}=${value}`);
  if (Number(config.get('max.message.bytes')) < MESSAGE_BYTES) faults.push('max.message.bytes=1048588');
  // kafkajs reads no other compression.
  if (!/^(producer|uncompressed|gzip)$/.test(config.get('compression.type') ?? 'producer')) {
    faults.push('compression.type=producer');
  }
  const hasQuorum = replicas > 1 && Number(config.get('min.insync.replicas')) > 1;
  if (config.get('write.caching') === 'true') faults.push('write.caching=false');
  if (!isRaft && !hasQuorum && config.get('flush.messages') !== '1') {
    faults.push(replicas >= 3 ? 'min.insync.replicas=2' : 'flush.messages=1');
  }
  return faults;
}
