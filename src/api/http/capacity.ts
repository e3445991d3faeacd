import { getHeapStatistics } from 'node:v8';
import { MatrixError } from '../../matrix/errors.js';
import { networkOf } from '../../support/addresses.js';
import { FairShare } from '../../support/fair-share.js';
import { openFileLimit } from '../../support/open-files.js';
import type { ServerCaller, UserCaller } from '../modules/route.js';

const MIB = 1024 * 1024;
const MAX_CONNECTIONS = 50_000;
const HEAP_BYTES_PER_CONNECTION = 32 * 1024;
/** For the log, the views and outbound connections. */
const SPARE_FILES = 2048;

function filesForConnections(): number {
  const files = openFileLimit();
  return Math.max(files / 2, files - SPARE_FILES);
}

/** What all the callers of one process may hold between them, and for how long. */
export class Capacity {
  /** By address. */
  readonly connections: FairShare;
  /** Bytes of memory, by user or address. */
  readonly bodies: FairShare;
  /** Bytes not yet sent, by user or address. */
  readonly answers = new FairShare(512 * MIB, 4 * MIB);
  /** The time for a handshake, for the headers, and for each further piece of a body. */
  readonly patienceMs: number = 20_000;

  constructor() {
    const heapBytes = getHeapStatistics().heap_size_limit;
    const connections = Math.min(MAX_CONNECTIONS, heapBytes / HEAP_BYTES_PER_CONNECTION, filesForConnections());
    this.connections = new FairShare(Math.floor(connections), 100);
    this.bodies = new FairShare(Math.floor(heapBytes / 3), MIB);
  }
}

/** Server names cost nothing to make up, so a server counts as its address. */
export const holderOf = ({ caller, ip }: { caller: UserCaller | ServerCaller | undefined; ip: string }): string =>
  caller && 'userId' in caller ? caller.userId : networkOf(ip);

export const overloaded = (what: string): MatrixError =>
  new MatrixError(429, 'M_LIMIT_EXCEEDED', `Too many large ${what} are under way`, { retry_after_ms: 1000 });
