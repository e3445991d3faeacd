import { existsSync, type FSWatcher, mkdirSync, watch } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Bell } from '../../support/bell.js';
import { syncFolder } from '../../support/durable-files.js';
import { tryFileLock } from '../../support/file-lock.js';
import { type ChainTip, type Commit, EMPTY_TIP } from '../commit.js';
import type { Appender, Log } from '../log.js';
import { type Disk, type LogEnd, realDisk, SegmentAppender } from './segment-appender.js';
import { SegmentCursor } from './segment-cursor.js';
import { listSegments } from './segments.js';

// Small enough that recovery and erasure each handle one segment in a moment.
const SEGMENT_BYTES = 4 * 1024 * 1024;
const LOCK_RETRY_MS = 100;
// For file systems that report no changes.
const POLL_MS = 250;

/** The default engine: a folder of segment files, with one writer by file lock and any number of readers. */
export class EmbeddedLog implements Log {
  /** Known while this object leads. */
  #durable: ChainTip | undefined;
  #appender: SegmentAppender | undefined;
  readonly #followers = new Set<() => void>();

  constructor(
    readonly folder: string,
    readonly options: { readonly disk?: Disk; readonly segmentBytes?: number } = {},
  ) {}

  async tip(): Promise<ChainTip> {
    return this.#durable ?? (await this.#findEnd()).tip;
  }

  async *read(from: number): AsyncGenerator<Commit[], void> {
    const cursor = new SegmentCursor(this.folder, from);
    try {
      for (let commits = await this.#next(cursor); commits.length > 0; commits = await this.#next(cursor)) {
        yield commits;
      }
    } finally {
      await cursor.close();
    }
  }

  async *follow(from: number, signal: AbortSignal): AsyncGenerator<Commit[], void> {
    const cursor = new SegmentCursor(this.folder, from);
    let watcher: FSWatcher | undefined;
    const bell = new Bell(signal);
    this.#followers.add(bell.ring);
    try {
      while (!signal.aborted) {
        if (!watcher && existsSync(this.folder)) watcher = watch(this.folder, bell.ring).on('error', bell.ring);
        const commits = await this.#next(cursor);
        if (commits.length > 0) yield commits;
        else await bell.wait(POLL_MS);
      }
    } finally {
      bell.close();
      this.#followers.delete(bell.ring);
      watcher?.close();
      await cursor.close();
    }
  }

  async lead(signal: AbortSignal): Promise<Appender> {
    for (;;) {
      signal.throwIfAborted();
      const appender = await this.tryLead();
      if (appender) return appender;
      await sleep(LOCK_RETRY_MS, undefined, { signal });
    }
  }

  /** Takes the lead only if no other process has it. */
  async tryLead(): Promise<SegmentAppender | undefined> {
    if (mkdirSync(this.folder, { recursive: true, mode: 0o700 })) await syncFolder(dirname(this.folder));
    const unlock = tryFileLock(join(this.folder, 'writer.lock'));
    if (!unlock) return undefined;
    try {
      this.#appender = await SegmentAppender.recover(await this.#findEnd(), {
        folder: this.folder,
        disk: this.options.disk ?? realDisk,
        segmentBytes: this.options.segmentBytes ?? SEGMENT_BYTES,
        onDurable: (tip) => {
          this.#durable = tip;
          for (const changed of this.#followers) changed();
        },
        onClose: () => {
          this.#durable = undefined;
          this.#appender = undefined;
          unlock();
        },
      });
      return this.#appender;
    } catch (error) {
      unlock();
      throw error;
    }
  }

  /** Ends the newest segment, which can then be rewritten. False if another process is writing it. */
  async seal(): Promise<boolean> {
    if (this.#appender) return this.#appender.seal().then(() => true);
    const appender = await this.tryLead();
    await appender?.seal().finally(() => appender.close());
    return appender !== undefined;
  }

  async close(): Promise<void> {}

  async #next(cursor: SegmentCursor): Promise<Commit[]> {
    const commits = await cursor.next();
    if (commits.length > 0 && cursor.nextPosition - 1 > (this.#durable?.position ?? 0)) await cursor.makeDurable();
    return commits;
  }

  async #findEnd(): Promise<LogEnd> {
    const segments = listSegments(this.folder);
    // A crash can leave the newest segment without a whole frame, and then the tip is in the one before.
    for (const start of segments.slice(-2).reverse()) {
      const cursor = new SegmentCursor(this.folder, start);
      try {
        const tip = await cursor.skipToEnd();
        if (!tip) continue;
        await cursor.makeDurable();
        return { tip, segment: cursor.segment, offset: cursor.offset };
      } finally {
        await cursor.close();
      }
    }
    if (segments.some((segment) => segment > 1)) throw new Error(`The last segments in ${this.folder} are empty`);
    return { tip: EMPTY_TIP, segment: 1, offset: 0 };
  }
}
