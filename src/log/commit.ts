import { hash } from 'node:crypto';
import protobuf from 'protobufjs/minimal.js';
import { pooledRandomBytes } from '../support/random.js';
import { UnknownRecordError } from './errors.js';
import { skipped } from './generated/codecs.js';
import type { Commit as CommitMessage, Entry, Record as RecordMessage } from './generated/types.js';
import { type Codec, codecOf, type Fields, isRecordType, type LogRecord, type NewRecord } from './record.js';
import { hasKnownEnumValues } from './vocabulary.js';

/** Kafka and EventStoreDB take 1 MiB at once, their own framing included. */
export const MAX_COMMIT_BYTES = 1_000_000;
const SALT_BYTES = 16;
const NOTHING = Buffer.alloc(0);
const NO_DIGEST = Buffer.alloc(32);

/** The end of a log: its last position, and the chain hash there. */
export interface ChainTip {
  readonly position: number;
  readonly chainHash: Uint8Array;
}

export const EMPTY_TIP: ChainTip = { position: 0, chainHash: Buffer.alloc(32) };

/** A tip to keep: a decoded chain hash lies in the buffer that it was read into. */
export const copyOfTip = ({ position, chainHash }: ChainTip): ChainTip => ({
  position,
  chainHash: Buffer.from(chainHash),
});

/** A commit is the tip of the log that ends with it. Engines store `bytes` and nothing else. */
export interface Commit extends ChainTip {
  readonly firstPosition: number;
  readonly entries: readonly Entry[];
  readonly bytes: Uint8Array;
}

const commits = codecOf<CommitMessage>('Commit');
const envelopes = codecOf<RecordMessage>('Record');

// By way of a string, since a digest that is asked for as bytes gets an allocation of its own outside the heap.
export const digestOf = (bytes: Uint8Array): Buffer => Buffer.from(hash('sha256', bytes, 'binary'), 'binary');

// A new writer would grow its buffer several times for each record.
let writer = protobuf.Writer.create();

function encoded<T>(codec: Codec<T>, message: Fields<T>): Uint8Array {
  try {
    return codec.encode(message, writer.reset()).finish();
  } catch (error) {
    // It may have stopped inside a nested message, where `reset` would not go back to the start.
    writer = protobuf.Writer.create();
    throw error;
  }
}

function salted(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(SALT_BYTES + Buffer.byteLength(text));
  bytes.set(pooledRandomBytes(SALT_BYTES));
  bytes.write(text, SALT_BYTES);
  return bytes;
}

export function chainHashOf(previous: Uint8Array, entries: readonly Entry[]): Buffer {
  const parts = [previous];
  for (const { permanent, erasableDigest } of entries) {
    const length = Buffer.allocUnsafe(4);
    length.writeUInt32BE(permanent.length);
    parts.push(length, permanent, erasableDigest.length > 0 ? erasableDigest : NO_DIGEST);
  }
  return digestOf(Buffer.concat(parts));
}

function toEntry({ type, body, erasable, releases }: NewRecord, position: number, timeMs: number): Entry {
  const permanent = encoded(envelopes, {
    position,
    timeMs,
    type,
    body: encoded(codecOf<object>(type), body),
    releases,
  });
  if (erasable === undefined) return { permanent, erasableDigest: NOTHING, erasable: NOTHING };
  const bytes = salted(erasable);
  return { permanent, erasableDigest: digestOf(bytes), erasable: bytes };
}

export function encodeCommit(firstPosition: number, entries: readonly Entry[], chainHash: Uint8Array): Commit {
  const bytes = encoded(commits, { firstPosition, entries, chainHash });
  return { firstPosition, position: firstPosition + entries.length - 1, entries, chainHash, bytes };
}

/** Gives records their positions and chains them to the tip. */
export function sealCommit(tip: ChainTip, records: readonly NewRecord[], timeMs: number): Commit {
  const entries = records.map((record, index) => toEntry(record, tip.position + 1 + index, timeMs));
  return encodeCommit(tip.position + 1, entries, chainHashOf(tip.chainHash, entries));
}

export function decodeCommit(bytes: Uint8Array): Commit {
  const { firstPosition, entries, chainHash } = commits.decode(bytes);
  return { firstPosition, position: firstPosition + entries.length - 1, entries, chainHash, bytes };
}

function recordOf({ permanent, erasable, erasableDigest }: Entry): LogRecord {
  const { position, timeMs, type, body, releases } = envelopes.decode(permanent);
  if (!isRecordType(type)) throw new UnknownRecordError(position, `the record type ${JSON.stringify(type)}`);
  const bytes = erasable.length > 0 ? Buffer.from(erasable.buffer, erasable.byteOffset, erasable.length) : undefined;
  return {
    position,
    timeMs,
    type,
    body: codecOf(type).decode(body),
    erasable: bytes?.toString('utf8', SALT_BYTES),
    erased: !bytes && erasableDigest.length > 0,
    releases,
  } as LogRecord;
}

/** Fields that this release does not know are left out. */
export const recordsOf = (commit: Commit): LogRecord[] => commit.entries.map(recordOf);

/** As `recordsOf`, for a server's own views, which would be wrong without such a field. */
export const wholeRecordsOf = (commit: Commit): LogRecord[] =>
  commit.entries.map((entry) => {
    const before = skipped.fields;
    const record = recordOf(entry);
    if (skipped.fields !== before || !hasKnownEnumValues(record))
      throw new UnknownRecordError(record.position, `a field of this ${record.type}`);
    return record;
  });
