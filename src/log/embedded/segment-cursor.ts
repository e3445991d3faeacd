import { type FileHandle, open } from 'node:fs/promises';
import { errorCode } from '../../support/operator-error.js';
import { type ChainTip, type Commit, copyOfTip, decodeCommit } from '../commit.js';
import { LogDamagedError } from '../errors.js';
import { parseFrame } from './frame.js';
import { listSegments, segmentPath } from './segments.js';

const CHUNK_BYTES = 256 * 1024;
// A file system may extend a file before it fills it. One flipped byte never makes this many zeros.
const UNWRITTEN_BYTES = 8;
// Fewer will do if they are all that the file has in its last sector.
const SECTOR_BYTES = 512;

/** Reads whole frames in order, across segments, and stops before a torn tail. */
export class SegmentCursor {
  #file: FileHandle | undefined;
  /** Read into again and again, until commits that lie in it are handed out. */
  #chunk: Buffer | undefined;
  /** The open segment, the end of the last whole frame in it, and the position that comes next. */
  segment = 0;
  offset = 0;
  nextPosition = 1;

  constructor(
    readonly folder: string,
    readonly from: number,
  ) {}

  /** The next commits, or none at the end of the log. */
  async next(): Promise<Commit[]> {
    const commits = await this.#advance();
    this.#chunk = undefined;
    return commits;
  }

  /** Goes to the end of the log. Undefined if no commit lay on the way. */
  async skipToEnd(): Promise<ChainTip | undefined> {
    let tip: ChainTip | undefined;
    for (let last = (await this.#advance()).at(-1); last; last = (await this.#advance()).at(-1)) {
      tip = copyOfTip(last);
    }
    return tip;
  }

  async #advance(): Promise<Commit[]> {
    for (;;) {
      if (!this.#file && !(await this.#openFirst())) return [];
      const commits = await this.#readChunk(CHUNK_BYTES);
      const wanted = commits.filter(({ position }) => position >= this.from);
      if (wanted.length > 0) return wanted;
      if (commits.length > 0) continue;

      const following = listSegments(this.folder).find((segment) => segment > this.segment);
      if (following === undefined) return [];
      // The writer may have added to this segment, and left it, since the read above.
      const late = await this.#readChunk(CHUNK_BYTES);
      if (late.length === 0) await this.#open(following);
      else if (this.nextPosition > this.from) return late.filter(({ position }) => position >= this.from);
    }
  }

  /** Another process may have written what was just read without having flushed it yet. */
  async makeDurable(): Promise<void> {
    await this.#file?.datasync().catch((error: unknown) => {
      // Read-only media cannot be flushed, and have no writer.
      if (!['EROFS', 'EINVAL', 'EPERM'].includes(errorCode(error) ?? '')) throw error;
    });
  }

  async close(): Promise<void> {
    await this.#file?.close();
    this.#file = undefined;
  }

  async #openFirst(): Promise<boolean> {
    const segments = listSegments(this.folder);
    if (segments.length === 0) return false;
    const segment = segments.findLast((first) => first <= this.from);
    if (segment === undefined) throw new LogDamagedError(1, 'the first segment file is missing');
    this.nextPosition = segment;
    await this.#open(segment);
    return true;
  }

  async #open(segment: number): Promise<void> {
    if (segment !== this.nextPosition) throw this.#damage('a segment file is cut short or missing');
    await this.close();
    this.#file = await open(segmentPath(this.folder, segment), 'r');
    this.segment = segment;
    this.offset = 0;
  }

  async #bytes(offset: number, size: number): Promise<Buffer> {
    const file = this.#file as FileHandle;
    const length = Math.max(0, Math.min(size, (await file.stat()).size - offset));
    const buffer = this.#chunk && this.#chunk.length >= length ? this.#chunk : Buffer.allocUnsafe(length);
    this.#chunk = buffer;
    return buffer.subarray(0, length && (await file.read(buffer, 0, length, offset)).bytesRead);
  }

  async #readChunk(size: number): Promise<Commit[]> {
    const bytes = await this.#bytes(this.offset, size);
    const commits: Commit[] = [];
    let at = 0;
    let frame = parseFrame(bytes, at);
    for (; frame.is === 'whole'; frame = parseFrame(bytes, at)) {
      const commit = this.#decode(frame.payload, frame.firstPosition);
      commits.push(commit);
      this.nextPosition = commit.position + 1;
      at = frame.end;
    }
    this.offset += at;
    if (commits.length > 0) return commits;
    if (frame.is === 'short') return bytes.length === size ? this.#readChunk(frame.end) : [];

    const restOffset = this.offset + frame.end - UNWRITTEN_BYTES;
    const rest = await this.#bytes(restOffset, Number.POSITIVE_INFINITY);
    const inLastSector = (restOffset + rest.length) % SECTOR_BYTES || SECTOR_BYTES;
    const zeros = rest.length - 1 - rest.findLastIndex((byte) => byte !== 0);
    const beginInFrame = rest.length - zeros < UNWRITTEN_BYTES;
    if (zeros < Math.min(UNWRITTEN_BYTES, inLastSector) || !beginInFrame)
      throw this.#damage('a checksum does not match');
    return [];
  }

  #decode(payload: Buffer, firstPosition: number): Commit {
    let commit: Commit;
    try {
      commit = decodeCommit(payload);
    } catch {
      throw this.#damage('a frame does not hold a commit');
    }
    if (firstPosition !== this.nextPosition || commit.firstPosition !== firstPosition || commit.entries.length === 0) {
      throw this.#damage('the positions are not continuous');
    }
    return commit;
  }

  #damage(reason: string): LogDamagedError {
    const place = `${segmentPath(this.folder, this.segment)}, byte ${this.offset}`;
    return new LogDamagedError(this.nextPosition, `${reason} (${place}). Use engram restore`);
  }
}
