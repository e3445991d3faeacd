import { OperatorError } from '../../support/operator-error.js';
import { within } from '../../support/within.js';
import type { BrokerAddress, KafkaAddress } from './address.js';
import { askAnyBroker, askBroker, errorType, nameOf } from './connection.js';
import type { KafkaBroker } from './kafkajs-internals.js';

const LATEST = -1;
const READ_UNCOMMITTED = 0;
/** A broker that is down must not hold up the opinions of the others. */
const SECOND_OPINION_MS = 500;

export interface Partition {
  readonly leader: BrokerAddress | undefined;
  readonly replicas: readonly BrokerAddress[];
  readonly replicaCount: number;
}

export async function endOf(broker: KafkaBroker, topic: string): Promise<number> {
  const topics = [{ topic, partitions: [{ partition: 0, timestamp: LATEST }] }];
  return Number(
    (await broker.listOffsets({ isolationLevel: READ_UNCOMMITTED, topics })).responses[0].partitions[0].offset,
  );
}

async function partitionOf(broker: KafkaBroker, topic: string): Promise<Partition> {
  const { brokers, topicMetadata } = await broker.metadata([topic]);
  const [partition, second] = topicMetadata[0]?.partitionMetadata ?? [];
  if (second) throw new OperatorError(`The Kafka topic ${topic} has several partitions. A log needs a topic with one.`);
  return {
    leader: brokers.find(({ nodeId }) => nodeId === partition?.leader),
    replicas: brokers.filter(({ nodeId }) => partition?.replicas.includes(nodeId)),
    replicaCount: partition?.replicas.length ?? 0,
  };
}

/** The topic's one partition as some broker knows it. Undefined if there is no such topic. */
export function describePartition(address: KafkaAddress, topic: string): Promise<Partition | undefined> {
  return askAnyBroker(address, (broker) => partitionOf(broker, topic)).catch((error: unknown) => {
    if (errorType(error) === 'UNKNOWN_TOPIC_OR_PARTITION') return undefined;
    throw error;
  });
}

async function answersOf<T>(
  address: KafkaAddress,
  brokers: readonly BrokerAddress[],
  ask: (broker: KafkaBroker, place: BrokerAddress) => Promise<T>,
): Promise<T[]> {
  const answers: T[] = [];
  const asking = brokers.map(async (place) =>
    answers.push(await askBroker(place, address, (broker) => ask(broker, place))),
  );
  await Promise.any(asking).catch(() => {});
  await within(SECOND_OPINION_MS, Promise.allSettled(asking));
  return [...answers];
}

/**
 * A broker that is cut off from the controller goes on naming itself, and kafkajs reads no leader epochs. So every
 * replica is asked. If they differ, the broker that has come further leads, and after that the one most named.
 */
export async function trueLeader(
  address: KafkaAddress,
  topic: string,
  { leader, replicas }: Partition,
): Promise<BrokerAddress | undefined> {
  if (replicas.length < 2) return leader;
  const opinions = await answersOf(address, replicas, (broker) => partitionOf(broker, topic));
  const named = opinions.flatMap((opinion) => opinion.leader ?? []);
  const candidates = [...new Map(named.map((place) => [nameOf(place), place])).values()];
  if (candidates.length < 2) return candidates[0] ?? leader;
  const claims = await answersOf(address, candidates, async (broker, place) => ({
    place,
    end: await endOf(broker, topic),
    votes: named.filter((other) => nameOf(other) === nameOf(place)).length,
  }));
  return claims.sort((a, b) => b.end - a.end || b.votes - a.votes)[0]?.place;
}
