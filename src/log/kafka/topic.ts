import type { PartitionMetadata } from 'kafkajs';
import { OperatorError } from '../../support/operator-error.js';
import { LogUnreachableError } from '../errors.js';
import type { StoredMessage, Stream } from '../stream/stream.js';
import type { BrokerAddress, KafkaAddress } from './address.js';
import { askAnyBroker, type BrokerConnection, CALL_TIMEOUT_MS, connectTo, errorType, explain } from './connection.js';
import { checkLogTopic, createTopic, type TopicKind } from './topic-setup.js';

// A broker always returns the first batch whole, however large.
const FETCH_BYTES = { few: 16 * 1024, many: 1024 * 1024 };
const LONG_POLL_MS = 2000;
const LATEST = -1;
const ALL_REPLICAS = -1;
const READ_UNCOMMITTED = 0;

interface Fetched {
  readonly responses: readonly { partitions: { messages: { offset: string; value: Buffer | null }[] }[] }[];
}

/** The one partition of a topic. */
export class KafkaTopic implements Stream {
  #connecting: Promise<BrokerConnection | undefined> | undefined;
  #closed = false;

  constructor(
    readonly address: KafkaAddress,
    readonly name: string,
    readonly kind: TopicKind,
  ) {}

  async prepare(): Promise<void> {
    try {
      if (!(await this.#describe())) await createTopic(this.address, this.name, this.kind);
      const partition = await this.#describe();
      if (!partition) throw this.#absent();
      if (!this.kind.expires) await checkLogTopic(this.address, this.name, partition.replicas);
    } catch (error) {
      throw explain(error, this.address);
    }
  }

  async end(): Promise<number> {
    const topics = [{ topic: this.name, partitions: [{ partition: 0, timestamp: LATEST }] }];
    const listed = await this.#withLeader((connection) =>
      connection.call((broker) => broker.listOffsets({ isolationLevel: READ_UNCOMMITTED, topics })),
    );
    return Number(listed?.responses[0].partitions[0].offset ?? 0);
  }

  async read(offset: number, amount: 'few' | 'many'): Promise<StoredMessage[]> {
    const stored = await this.#withLeader((connection) => this.#fetch(connection, offset, FETCH_BYTES[amount], 0));
    if (!stored && offset > 0) throw this.#absent();
    return stored ?? [];
  }

  /** On a connection of its own, since a broker answers nothing else on one while a fetch waits there. */
  async *follow(offset: number, signal: AbortSignal): AsyncGenerator<StoredMessage[], void> {
    let connection: BrokerConnection | undefined;
    const stop = (): void => connection?.close();
    signal.addEventListener('abort', stop);
    try {
      connection = await this.#connect();
      for (let next = offset; connection && !signal.aborted; ) {
        const stored = await this.#fetch(connection, next, FETCH_BYTES.many, LONG_POLL_MS);
        const last = stored.at(-1);
        if (!last) continue;
        next = last.offset + 1;
        yield stored;
      }
    } catch (error) {
      throw explain(error, this.address);
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
    }
  }

  async append(value: Buffer, expectedOffset?: number): Promise<boolean> {
    const topicData = [{ topic: this.name, partitions: [{ partition: 0, messages: [{ value }] }] }];
    const produced: { topics: [{ partitions: [{ baseOffset: string }] }] } | undefined = await this.#withLeader(
      (connection) =>
        connection.call((broker) => broker.produce({ topicData, acks: ALL_REPLICAS, timeout: CALL_TIMEOUT_MS })),
    );
    if (!produced) throw this.#absent();
    return expectedOffset === undefined || Number(produced.topics[0].partitions[0].baseOffset) === expectedOffset;
  }

  async close(): Promise<void> {
    this.#closed = true;
    (await this.#connecting?.catch(() => undefined))?.close();
  }

  async #fetch(
    connection: BrokerConnection,
    from: number,
    maxBytes: number,
    maxWaitTime: number,
  ): Promise<StoredMessage[]> {
    const topics = [{ topic: this.name, partitions: [{ partition: 0, fetchOffset: String(from), maxBytes }] }];
    try {
      const fetched = await connection.fetch({ isolationLevel: READ_UNCOMMITTED, maxWaitTime, maxBytes, topics });
      return ((fetched as Fetched).responses[0]?.partitions[0]?.messages ?? [])
        .map(({ offset, value }) => ({ offset: Number(offset), bytes: value ?? Buffer.alloc(0) }))
        .filter(({ offset }) => offset >= from);
    } catch (error) {
      if (errorType(error) !== 'OFFSET_OUT_OF_RANGE') throw error;
      if (this.kind.expires) return [];
      throw new OperatorError(
        `The Kafka topic ${this.name} has no offset ${from}: messages have been deleted from it. Restore it from a copy.`,
      );
    }
  }

  /** Undefined if there is no such topic. After any failure the partition's leader is looked up again. */
  async #withLeader<T>(use: (connection: BrokerConnection) => Promise<T>): Promise<T | undefined> {
    if (this.#closed) throw new Error('The log is closed');
    this.#connecting ??= this.#connect();
    const connecting = this.#connecting;
    let connection: BrokerConnection | undefined;
    try {
      connection = await connecting;
      return connection && (await use(connection));
    } catch (error) {
      connection?.close();
      throw explain(error, this.address);
    } finally {
      if ((!connection || connection.isClosed) && this.#connecting === connecting) this.#connecting = undefined;
    }
  }

  async #connect(): Promise<BrokerConnection | undefined> {
    const partition = await this.#describe();
    if (!partition) return undefined;
    if (!partition.leader) throw new Error(`No broker leads the topic ${this.name}`);
    return connectTo(partition.leader, this.address);
  }

  async #describe(): Promise<{ leader: BrokerAddress | undefined; replicas: number } | undefined> {
    try {
      const { brokers, topicMetadata } = await askAnyBroker(this.address, (broker) => broker.metadata([this.name]));
      const partitions = topicMetadata[0]?.partitionMetadata ?? [];
      if (partitions.length > 1) {
        throw new OperatorError(`The Kafka topic ${this.name} has several partitions. A log needs a topic with one.`);
      }
      const { leader, replicas } = partitions[0] as PartitionMetadata;
      return { leader: brokers.find(({ nodeId }) => nodeId === leader), replicas: replicas.length };
    } catch (error) {
      if (errorType(error) === 'UNKNOWN_TOPIC_OR_PARTITION') return undefined;
      throw error;
    }
  }

  #absent(): Error {
    return new LogUnreachableError(`Kafka does not know the topic ${this.name} just now. Check that it exists.`);
  }
}
