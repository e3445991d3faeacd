import { closeSync, constants, fdatasync, ftruncateSync, openSync, readSync, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { syncFolder } from '../../support/durable-files.js';
import type { ChainTip, Commit } from '../commit.js';
import type { Appender } from '../log.js';
import { encodeFrames } from './frame.js';
import { segmentPath } from './segments.js';

/** The two calls on which durability rests, passed in so that a simulation can make them fail. */
export interface Disk {
  /** Returns how many bytes were written. */
  write(fd: number, bytes: Uint8Array, offset: number): number;
  sync(fd: number): Promise<void>;
}

export const realDisk: Disk = {
  write: (fd, bytes, offset) => writeSync(fd, bytes, 0, bytes.length, offset),
  sync: promisify(fdatasync),
};

export interface LogEnd {
  readonly tip: ChainTip;
  readonly segment: number;
  readonly offset: number;
}

interface Options {
  readonly folder: string;
  readonly disk: Disk;
  readonly segmentBytes: number;
  onDurable(tip: ChainTip): void;
  onClose(): void;
}

export class SegmentAppender implements Appender {
  readonly tip: ChainTip;
  // A file lock is never taken away from a living process.
  readonly deposed: AbortSignal = new AbortController().signal;
  readonly #options: Options;
  #fd: number | undefined;
  #offset = 0;
  #usable = false;
  #closed = false;
  #appending: Promise<void> = Promise.resolve();
  #sealing: Promise<void> | undefined;
  #position: number;

  private constructor(tip: ChainTip, options: Options) {
    this.tip = tip;
    this.#position = tip.position;
    this.#options = options;
  }

  /** Cuts a torn tail, and makes sure that every whole frame before it is on the disk. */
  static async recover(end: LogEnd, options: Options): Promise<SegmentAppender> {
    const appender = new SegmentAppender(end.tip, options);
    try {
      const fd = await appender.#openSegment(end.segment);
      ftruncateSync(fd, end.offset);
      // After a failed flush the kernel may call pages clean that never reached the disk. Writing them again mends it.
      const kept = Buffer.alloc(end.offset);
      if (readSync(fd, kept, 0, kept.length, 0) !== kept.length) throw new Error('The last segment changed size');
      await appender.#write(fd, kept);
    } catch (error) {
      appender.#closeSegment();
      throw error;
    }
    appender.#usable = true;
    options.onDurable(end.tip);
    return appender;
  }

  append(commits: readonly Commit[]): Promise<void> {
    if (this.#sealing) return this.#sealing.then(() => this.append(commits));
    this.#appending = this.#append(commits);
    return this.#appending;
  }

  /** Starts a new segment between two appends, so that all that is durable now lies in files that never grow again. */
  seal(): Promise<void> {
    this.#sealing ??= this.#appending
      .then(async () => {
        this.#claim();
        if (this.#offset > 0) await this.#openSegment(this.#position + 1);
        this.#usable = true;
      })
      .finally(() => {
        this.#sealing = undefined;
      });
    return this.#sealing;
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#closeSegment();
    this.#options.onClose();
  }

  async #append(commits: readonly Commit[]): Promise<void> {
    const last = commits.at(-1);
    if (!last) return;
    let fd = this.#claim();
    if (this.#offset >= this.#options.segmentBytes) fd = await this.#openSegment(this.#position + 1);
    await this.#write(fd, encodeFrames(commits));
    this.#position = last.position;
    this.#options.onDurable(last);
    this.#usable = true;
  }

  /** The open segment. The appender stays unusable unless the caller succeeds. */
  #claim(): number {
    if (!this.#usable || this.#fd === undefined) throw new Error('This appender is busy, closed or has failed');
    this.#usable = false;
    return this.#fd;
  }

  async #write(fd: number, bytes: Buffer): Promise<void> {
    const { disk } = this.#options;
    for (let done = 0; done < bytes.length; ) done += disk.write(fd, bytes.subarray(done), this.#offset + done);
    await disk.sync(fd);
    this.#offset += bytes.length;
  }

  async #openSegment(firstPosition: number): Promise<number> {
    this.#closeSegment();
    const fd = openSync(segmentPath(this.#options.folder, firstPosition), constants.O_RDWR | constants.O_CREAT, 0o600);
    this.#fd = fd;
    this.#offset = 0;
    await syncFolder(this.#options.folder);
    return fd;
  }

  #closeSegment(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}
