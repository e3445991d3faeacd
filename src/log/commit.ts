import { hash } from 'node:crypto';
import { pooledRandomBytes } from '../support/random.js';
import type { Commit as CommitMessage, Entry, Record as RecordMessage } from './generated/types.js';
import { LogDamagedError } from './log.js';
import { codecOf, isRecordType, type LogRecord, type NewRecord } from './record.js';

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

/** A commit is the tip of the log that ends with it. Engines store `bytes` and nothing else. */
export interface Commit extends ChainTip {
  readonly firstPosition: number;
  readonly entries: readonly Entry[];
  readonly bytes: Uint8Array;
}

const commits = codecOf<CommitMessage>('Commit');
const envelopes = codecOf<RecordMessage>('Record');

export const digestOf = (bytes: Uint8Array): Buffer => hash('sha256', bytes, 'buffer');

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
  const encoded = codecOf<object>(type).encode(body).finish();
  const permanent = envelopes.encode({ position, timeMs, type, body: encoded, releases }).finish();
  if (erasable === undefined) return { permanent, erasableDigest: NOTHING, erasable: NOTHING };
  const salted = Buffer.concat([pooledRandomBytes(SALT_BYTES), Buffer.from(erasable)]);
  return { permanent, erasableDigest: digestOf(salted), erasable: salted };
}

export function encodeCommit(firstPosition: number, entries: readonly Entry[], chainHash: Uint8Array): Commit {
  const bytes = commits.encode({ firstPosition, entries, chainHash }).finish();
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

export function recordsOf(commit: Commit): LogRecord[] {
  return commit.entries.map(({ permanent, erasable, erasableDigest }) => {
    const { position, timeMs, type, body, releases } = envelopes.decode(permanent);
    if (!isRecordType(type)) {
      throw new LogDamagedError(position, `this release does not know the record type ${JSON.stringify(type)}`);
    }
    const salted = erasable.length > 0 ? Buffer.from(erasable.buffer, erasable.byteOffset, erasable.length) : undefined;
    return {
      position,
      timeMs,
      type,
      body: codecOf(type).decode(body),
      erasable: salted?.toString('utf8', SALT_BYTES),
      erased: !salted && erasableDigest.length > 0,
      releases,
    } as LogRecord;
  });
}
