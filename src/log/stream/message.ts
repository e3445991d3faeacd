import { crc32 } from 'node:zlib';
import { OperatorError } from '../../support/operator-error.js';
import { LogUnreachableError } from '../errors.js';
import type { StreamMessage } from '../generated/types.js';
import { codecOf, type Fields } from '../record.js';
import type { StoredMessage, Stream } from './stream.js';

const MAGIC = Buffer.from('EGM1');
/** The magic, then a big-endian CRC-32 of the rest, since kafkajs checks none. */
const HEADER_BYTES = 8;

const messages = codecOf<StreamMessage>('StreamMessage');

export function encodeMessage(message: Fields<StreamMessage>): Buffer {
  const body = messages.encode(message).finish();
  const bytes = Buffer.concat([MAGIC, Buffer.alloc(4), body]);
  bytes.writeUInt32BE(crc32(body), MAGIC.length);
  return bytes;
}

/**
 * The message, if it counts. One counts only at the offset that its author named, which shows that the author knew all
 * that came before it. That voids what a deposed writer sends late, and the duplicates that retries make, and any
 * reader can tell from the message alone.
 */
function decodeMessage({ offset, bytes }: StoredMessage): StreamMessage | undefined {
  if (bytes.length < HEADER_BYTES || !MAGIC.equals(bytes.subarray(0, MAGIC.length))) {
    if (offset > 0) return undefined;
    throw new OperatorError('The log URL names a topic or stream that holds something else. Choose another name.');
  }
  const body = bytes.subarray(HEADER_BYTES);
  if (crc32(body) !== bytes.readUInt32BE(MAGIC.length)) {
    throw new OperatorError(`The log's message at offset ${offset} is damaged. Restore it from a replica or a backup.`);
  }
  const message = messages.decode(body);
  return message.offset === offset ? message : undefined;
}

/** A run of the stream: the messages that count, and the offset after the last one seen. */
export interface Page {
  readonly messages: readonly StreamMessage[];
  readonly next: number;
}

export const pageOf = (stored: readonly StoredMessage[]): Page => ({
  messages: stored.flatMap((one) => decodeMessage(one) ?? []),
  next: (stored.at(-1) as StoredMessage).offset + 1,
});

/** From an offset to the present end. The first page is small, since many readers want no more. */
export async function* pagesFrom(stream: Pick<Stream, 'read'>, offset: number): AsyncGenerator<Page, void> {
  for (let stored = await stream.read(offset, 'few'); stored.length > 0; ) {
    const page = pageOf(stored);
    yield page;
    stored = await stream.read(page.next, 'many');
  }
}

/** The last message before an offset that counts. */
export async function lastBefore(stream: Pick<Stream, 'read'>, end: number): Promise<StreamMessage | undefined> {
  for (let [upTo, span] = [end, 1]; upTo > 0; [upTo, span] = [upTo - span, span * 2]) {
    let last: StreamMessage | undefined;
    let reached = 0;
    for await (const page of pagesFrom(stream, Math.max(0, upTo - span))) {
      last = page.messages.findLast(({ offset }) => offset < upTo) ?? last;
      reached = page.next;
      if (reached >= upTo) break;
    }
    // A writer that took an earlier message for the last would fork the log.
    if (reached < upTo)
      throw new LogUnreachableError("The log's server has not caught up with its own end. Try again.");
    if (last) return last;
  }
  return undefined;
}
