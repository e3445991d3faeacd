import { LogUnreachableError } from '../errors.js';

export interface StoredMessage {
  readonly offset: number;
  readonly bytes: Buffer;
}

/**
 * What Kafka and EventStoreDB have in common: durable messages at rising offsets. A stream that does not exist reads
 * as empty. A call that may succeed if it is made again throws `LogUnreachableError`.
 */
export interface Stream {
  /** Creates the stream if it must, and refuses one that would lose messages. */
  prepare(): Promise<void>;
  /** The offset that the next message will get. */
  end(): Promise<number>;
  /** The messages from an offset on: a few, or about a megabyte. None only at the end. */
  read(offset: number, amount: 'few' | 'many'): Promise<StoredMessage[]>;
  /** Waits for messages until the signal aborts. It may also end early, and is then started again. */
  follow(offset: number, signal: AbortSignal): AsyncGenerator<StoredMessage[], void>;
  /** Whether the message is now at the expected offset. If it is not, it may be at a later one. */
  append(bytes: Buffer, expectedOffset?: number): Promise<boolean>;
  close(): Promise<void>;
}

export const RETRY_MS = 200;

export const isPassing = (error: unknown): error is LogUnreachableError => error instanceof LogUnreachableError;
