import type { Readable } from 'node:stream';

/** A file in the spool folder whose bytes have all arrived. */
export interface Spooled {
  readonly path: string;
  readonly contentHash: string;
  readonly size: number;
}

/** Both ends are included, as in HTTP. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/** Media bytes by their SHA-256. */
export interface ByteStore {
  /** Resolves when the bytes are durable. */
  put(file: Spooled): Promise<void>;
  has(contentHash: string): Promise<boolean>;
  /** Undefined if the bytes are not there. */
  read(contentHash: string, range?: ByteRange): Promise<Readable | undefined>;
  delete(contentHash: string): Promise<void>;
}
