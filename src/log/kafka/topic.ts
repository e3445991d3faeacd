import { OperatorError } from '../../support/operator-error.js';
import { LogUnreachableError } from '../errors.js';
import type { StoredMessage, Stream } from '../stream/stream.js';
import type { BrokerAddress, KafkaAddress } from './address.js';
import { type BrokerConnection, CALL_TIMEOUT_MS, connectTo, errorType, explain, nameOf } from './connection.js';
import { describePartition, endOf, trueLeader } from './leader.js';
import { checkLogTopic, createTopic, type TopicKind } from './topic-setup.js';

// A broker always returns the first batch whole, however large.
const FETCH_BYTES = { few: 16 * 1024, many: 1024 * 1024 };
const LONG_POLL_MS = 2000;
/** A leader that has brought nothing new for this long may have been replaced without knowing it. */
const DOUBT_AFTER_MS = 3000;
const MAX_THROTTLED_MS = 120_000;
const ALL_REPLICAS = -1;
const READ_UNCOMMITTED = 0;

interface Fetched {
  readonly responses: readonly {
    partitions: { highWatermark: string; messages: { offset: string; value: Buffer | null }[] }[];
  }[];
}

/** The one partition of a topic. */
export class KafkaTopic implements Stream {
  #connecting: Promise<BrokerConnection | undefined> | undefined;
  #closed = false;
  readonly #open = new Set<BrokerConnection>();
  #isReplicated = false;
  #trustedUntilMs = 0;

  constructor(
    readonly address: KafkaAddress,
    readonly name: string,
    readonly kind: TopicKind,
  ) {}

  async prepare(): Promise<void> {
    try {
      if (!(await describePartition(this.address, this.name))) await createTopic(this.address, this.name, this.kind);
      const partition = await describePartition(this.address, this.name);
      if (!partition) throw this.#absent();
      if (!this.kind.expires) await checkLogTopic(this.address, this.name, partition.replicaCount);
    } catch (error) {
      throw explain(error, this.address);
    }
  }

  async end(): Promise<number> {
    return (await this.#withLeader((connection) => connection.call((broker) => endOf(broker, this.name)))) ?? 0;
  }

  async read(offset: number, amount: 'few' | 'many'): Promise<StoredMessage[]> {
    const deadlineMs = performance.now() + MAX_THROTTLED_MS;
    const stored = await this.#withLeader(async (connection) => {
      for (;;) {
        const fetched = await this.#fetch(connection, offset, FETCH_BYTES[amount], 0);
        if (fetched) return fetched;
        if (performance.now() > deadlineMs) throw new Error('Its quota for this client lets no message through');
      }
    });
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
        const last = stored?.at(-1);
        if (!stored || !last) {
          this.#doubtLeader();
          continue;
        }
        this.#trust();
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
    this.#trust();
    return expectedOffset === undefined || Number(produced.topics[0].partitions[0].baseOffset) === expectedOffset;
  }

  async close(): Promise<void> {
    this.#closed = true;
    (await this.#connecting?.catch(() => undefined))?.close();
  }

  /** Undefined if the broker held messages back, as it does over a quota. That is not the end. */
  async #fetch(
    connection: BrokerConnection,
    from: number,
    maxBytes: number,
    maxWaitTime: number,
  ): Promise<StoredMessage[] | undefined> {
    const topics = [{ topic: this.name, partitions: [{ partition: 0, fetchOffset: String(from), maxBytes }] }];
    try {
      const fetched = await connection.fetch({ isolationLevel: READ_UNCOMMITTED, maxWaitTime, maxBytes, topics });
      const partition = (fetched as Fetched).responses[0]?.partitions[0];
      if (!partition) return undefined;
      const stored = partition.messages
        .map(({ offset, value }) => ({ offset: Number(offset), bytes: value ?? Buffer.alloc(0) }))
        .filter(({ offset }) => offset >= from);
      return stored.length > 0 || from >= Number(partition.highWatermark) ? stored : undefined;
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
      const result = connection && (await use(connection));
      this.#doubtLeader();
      return result;
    } catch (error) {
      connection?.close();
      throw explain(error, this.address);
    } finally {
      if ((!connection || connection.isClosed) && this.#connecting === connecting) this.#connecting = undefined;
    }
  }

  async #connect(): Promise<BrokerConnection | undefined> {
    const partition = await describePartition(this.address, this.name);
    if (!partition) return undefined;
    const leader = await trueLeader(this.address, this.name, partition);
    if (!leader) throw new Error(`No broker leads the topic ${this.name}`);
    this.#isReplicated = partition.replicaCount > 1;
    this.#trust();
    const connection = await connectTo(leader, this.address);
    for (const earlier of this.#open) if (earlier.isClosed) this.#open.delete(earlier);
    this.#open.add(connection);
    return connection;
  }

  #trust(): void {
    this.#trustedUntilMs = performance.now() + DOUBT_AFTER_MS;
  }

  /** Closes the connections to a broker that no longer leads, so that their users look for the one that does. */
  #doubtLeader(): void {
    if (!this.#isReplicated || performance.now() < this.#trustedUntilMs) return;
    this.#trust();
    const doubted = [...this.#open];
    const check = async (): Promise<void> => {
      const partition = await describePartition(this.address, this.name);
      const leader = partition && (await trueLeader(this.address, this.name, partition));
      for (const connection of leader ? doubted : [])
        if (nameOf(connection.place) !== nameOf(leader as BrokerAddress))
          connection.close(new Error('Another broker leads now'));
    };
    // It is tried again after a while.
    check().catch(() => {});
  }

  #absent(): Error {
    return new LogUnreachableError(`Kafka does not know the topic ${this.name} just now. Check that it exists.`);
  }
}
