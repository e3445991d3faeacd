import {
  AccessDeniedError,
  binaryEvent,
  type Credentials,
  type EventStoreDBClient,
  jsonEvent,
  type ReadStreamOptions,
  type RecordedEvent,
  StreamDeletedError,
  StreamNotFoundError,
  WrongExpectedVersionError,
} from '@eventstore/db-client';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { LogUnreachableError } from '../errors.js';
import type { StoredMessage, Stream } from '../stream/stream.js';

const READ_COUNT = { few: 2, many: 256 };
const READ_BYTES = 1024 * 1024;
const CALL_TIMEOUT_MS = 8000;
const LIMITS = ['$maxAge', '$maxCount', '$tb'];

interface Server {
  readonly client: EventStoreDBClient;
  readonly credentials: Credentials | undefined;
  readonly hosts: string;
}

const stored = ({ revision, data }: RecordedEvent): StoredMessage => ({
  offset: Number(revision),
  bytes: data instanceof Uint8Array ? Buffer.from(data.buffer, data.byteOffset, data.length) : Buffer.alloc(0),
});

/**
 * One stream. An offset is a revision, and the server refuses an append that would land at another. Every call requires
 * the leader, since a follower would answer from whatever it has caught up with.
 */
export class EsdbStream implements Stream {
  constructor(
    readonly server: Server,
    readonly name: string,
    readonly eventType: string,
    /** If set, the server may drop all but this many events. */
    readonly maxCount?: number,
  ) {}

  async prepare(): Promise<void> {
    const metadataStream = `$$${this.name}`;
    const [metadata] = await this.#read(metadataStream, { direction: 'backwards', fromRevision: 'end', maxCount: 1 });
    const limits = LIMITS.filter((limit) => (metadata?.data as Record<string, unknown> | undefined)?.[limit]);
    if (this.maxCount && !metadata) {
      await this.#append(metadataStream, jsonEvent({ type: '$metadata', data: { $maxCount: this.maxCount } }), 0);
    } else if (!this.maxCount && limits.length > 0) {
      throw new OperatorError(
        `The stream ${this.name} is not safe for a log. Remove ${limits.join(', ')} from its metadata.`,
      );
    }
  }

  async end(): Promise<number> {
    const [last] = await this.#read(this.name, { direction: 'backwards', fromRevision: 'end', maxCount: 1 });
    return last ? Number(last.revision) + 1 : 0;
  }

  async read(offset: number, amount: 'few' | 'many'): Promise<StoredMessage[]> {
    return (await this.#read(this.name, { fromRevision: BigInt(offset), maxCount: READ_COUNT[amount] })).map(stored);
  }

  async *follow(offset: number, signal: AbortSignal): AsyncGenerator<StoredMessage[], void> {
    if (signal.aborted) return;
    const { client, credentials } = this.server;
    // Unlike a read, a subscription starts after the revision that it is given.
    const fromRevision = offset === 0 ? 'start' : BigInt(offset - 1);
    const subscription = client
      .subscribeToStream(this.name, { fromRevision, credentials, requiresLeader: true })
      .on('error', () => {});
    const stop = (): void => void subscription.destroy();
    signal.addEventListener('abort', stop);
    try {
      for await (const { event } of subscription) if (event) yield [stored(event)];
    } catch (error) {
      throw this.#explain(error);
    } finally {
      signal.removeEventListener('abort', stop);
      await subscription.unsubscribe().catch(() => {});
    }
  }

  append(bytes: Buffer, expectedOffset?: number): Promise<boolean> {
    const data = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    return this.#append(this.name, binaryEvent({ type: this.eventType, data }), expectedOffset);
  }

  close(): Promise<void> {
    return this.server.client.dispose();
  }

  async #append(
    name: string,
    event: Parameters<EventStoreDBClient['appendToStream']>[1],
    offset?: number,
  ): Promise<boolean> {
    const { client, credentials } = this.server;
    try {
      const { success } = await client.appendToStream(name, event, {
        expectedRevision: offset === undefined ? 'any' : offset === 0 ? 'no_stream' : BigInt(offset - 1),
        credentials,
        requiresLeader: true,
        deadline: CALL_TIMEOUT_MS,
      });
      return success;
    } catch (error) {
      if (error instanceof WrongExpectedVersionError) return false;
      throw this.#explain(error);
    }
  }

  async #read(name: string, options: ReadStreamOptions): Promise<RecordedEvent[]> {
    const { client, credentials } = this.server;
    const reading = client.readStream(name, { ...options, credentials, requiresLeader: true }).on('error', () => {});
    // The client sets no deadline on a read.
    const timer = setTimeout(() => reading.destroy(new Error('it did not answer in time')), CALL_TIMEOUT_MS);
    const events: RecordedEvent[] = [];
    let size = 0;
    try {
      for await (const { event } of reading) {
        if (!event) continue;
        events.push(event);
        size += stored(event).bytes.length;
        if (size > READ_BYTES) break;
      }
      return events;
    } catch (error) {
      if (error instanceof StreamNotFoundError) return [];
      throw this.#explain(error);
    } finally {
      clearTimeout(timer);
      if (!reading.readableEnded) reading.cancel().catch(() => {});
    }
  }

  #explain(error: unknown): OperatorError {
    const place = `EventStoreDB at ${this.server.hosts}`;
    if (error instanceof AccessDeniedError) {
      return new OperatorError(
        `${place} refuses access to ${this.name}. Check the log URL's user and that user's rights.`,
      );
    }
    if (error instanceof StreamDeletedError) {
      return new OperatorError(`The stream ${this.name} has been deleted. Restore the log under another name.`);
    }
    return new LogUnreachableError(
      `${place} cannot be used: ${messageOf(error)}. Check that it runs, and the log URL.`,
    );
  }
}
