import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { type Commit, EMPTY_TIP, recordsOf, wholeRecordsOf } from '../log/commit.js';
import { UnknownRecordError } from '../log/errors.js';
import type { LogCreated } from '../log/generated/types.js';
import type { Log } from '../log/log.js';
import type { LogRecord } from '../log/record.js';
import type { Column } from '../store/column.js';
import type { Reader } from '../store/reader.js';
import { Store } from '../store/store.js';
import { Bell } from '../support/bell.js';
import { tryFileLock } from '../support/file-lock.js';
import { OperatorError } from '../support/operator-error.js';
import { Batch } from './batch.js';
import { BatchLoader } from './batch-loader.js';
import { CheckpointKeeper, checkpoints } from './checkpoints.js';
import { summarise, type ViewSummary } from './digest.js';
import { Projector } from './projector.js';
import { Runner } from './runner.js';
import { StagedChanges } from './staged-changes.js';
import type { View } from './view.js';
import { WaitingReader } from './waiting-reader.js';

/** Each batch has a cost of its own, so they start no more often than this, unless a read wants one. */
const BATCH_EVERY_MS = 30;
const CLOSE_WAIT_MS = 2000;
const EXPIRY_CHECK_MS = 250;
const LOCK_FILE = 'engram.lock';

export interface ProjectionsOptions {
  readonly folder: string;
  readonly log: Log;
  readonly origin: LogCreated;
  readonly views: readonly View[];
  readonly logger: Logger;
  /** For an outside program's views, which go on working when a later release adds fields. */
  readonly skipsUnknownFields?: boolean;
}

/**
 * A process's views. A read waits until its own view holds every record up to `position`, so callers see their own
 * writes and never wait for a view that they do not read. It may see later records too.
 */
export class Projections extends WaitingReader {
  /** The last position that this process knows to be durable. */
  position = 0;
  readonly #outdated = new AbortController();
  /** Aborts, with an `UnknownRecordError`, at a record of a later release. Only an upgrade gets past that. */
  readonly outdated: AbortSignal = this.#outdated.signal;
  readonly #runner: Runner;
  readonly #batches: BatchLoader;
  readonly #listeners = new Set<(records: readonly LogRecord[]) => void>();
  readonly #staged = new StagedChanges();
  readonly #expiry: NodeJS.Timeout;
  /** With the position that each has come to. */
  readonly #followers = new Map<Bell, number>();
  /** What has been offered and not yet handed to the views. */
  #gathering: Batch | undefined;
  #nextBatchMs = 0;
  #gatherTimer: NodeJS.Timeout | undefined;

  private constructor(
    store: Store,
    readonly projectors: readonly Projector[],
    readonly options: ProjectionsOptions,
    readonly unlock: () => void,
  ) {
    const owners = projectors.flatMap((one) => one.view.definition.columns.map((column) => [column, one] as const));
    super(store, new Map(owners), ({ needed }) => needed);
    this.#batches = new BatchLoader(options.log, options.skipsUnknownFields ? recordsOf : wholeRecordsOf);
    this.#runner = new Runner(projectors, this.#batches, store, options.logger, (error) => this.#noteFailure(error));
    for (const projector of projectors) projector.onWanted = () => this.#gathering && this.#run();
    this.#expiry = setInterval(() => {
      for (const projector of projectors) projector.expireWaiters();
    }, EXPIRY_CHECK_MS);
  }

  /** Opens the views and empties those that do not fit this log or this release. `catchUpTo` sets them going. */
  static async open(options: ProjectionsOptions): Promise<Projections> {
    const { folder, origin, views, logger, log } = options;
    checkNamesAreDistinct(views);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const unlock = tryFileLock(join(folder, LOCK_FILE));
    if (!unlock) throw new OperatorError(`Another process is using ${folder}. Stop it, or choose another data_dir.`);
    const keeper = new CheckpointKeeper();
    let projectors: Projector[] = [];
    let store: Store | undefined;
    let projections: Projections | undefined;
    try {
      const opened = await openOrReplace(options, {
        beforeFlush: (changes) => keeper.addTo(changes, projectors),
        onError: (err) => logger.error({ err }, 'The store of views failed'),
        onDamage: (err) => {
          logger.error({ err, folder }, 'The views are damaged, and are rebuilt from the log');
          if (projections) void projections.#runner.replaceStore();
        },
      });
      store = opened;
      const context = { serverName: origin.serverName, logId: origin.logId, upstream: opened };
      projectors = views.map((view) => new Projector(view, opened, context));
      const stale = await keeper.restore(projectors, log).catch(async (error: unknown) => {
        if (!opened.isDamaged) throw error;
        for (const projector of projectors) projector.tip = EMPTY_TIP;
        await opened.discard();
        return [];
      });
      if (stale.length > 0) {
        logger.info({ views: stale.map(({ view }) => view.name) }, 'Rebuilding views of another version or log');
        await opened.clear(stale.flatMap(({ view }) => view.definition.columns));
      }
      projections = new Projections(opened, projectors, options, unlock);
      return projections;
    } catch (error) {
      projectors = [];
      await store?.close();
      unlock();
      throw error;
    }
  }

  /** Sets where the log ends at the start. Listeners hear only of what comes after it. */
  catchUpTo(position: number): void {
    this.position = position;
    for (const projector of this.projectors) projector.needed = position;
    this.#run();
  }

  /** Takes the next durable commits. Those that it has had already are ignored. */
  offer(commits: readonly Commit[]): void {
    const fresh = commits.filter(({ position }) => position > this.position);
    if (fresh.length === 0) return;
    if (fresh[0]?.firstPosition !== this.position + 1)
      throw new Error(`The commits after ${this.position} are missing`);
    const records = this.#gather(fresh);
    this.position = (fresh.at(-1) as Commit).position;
    this.#gatherTimer ??= setTimeout(() => this.#run(), Math.max(0, Math.round(this.#nextBatchMs - performance.now())));
    for (const record of records) {
      const { type, position } = record;
      this.#staged.fillIn(record);
      for (const projector of this.projectors) if (projector.types.has(type)) projector.needed = position;
    }
    for (const listener of this.#listeners) this.#tell(listener, records);
  }

  /**
   * Hears of records in the same tick as `position` passes them, before they are acknowledged, so it must be quick.
   * A delta's `staged` parts are filled in, unless the process started after the first of them. Returns
   * the way to stop listening.
   */
  onRecords(listener: (records: readonly LogRecord[]) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Every record from a position on, at the consumer's own pace, until the signal aborts. */
  async *follow(from: number, signal: AbortSignal): AsyncGenerator<readonly LogRecord[], void> {
    const bell = new Bell(signal);
    this.#followers.set(bell, from - 1);
    try {
      for (let next = from; !signal.aborted; ) {
        if (next > this.#runner.target) {
          await bell.wait();
          continue;
        }
        const batch = await this.#batches.load(next);
        await batch.complete(this.options.log);
        const [first, last] = [next, Math.min(batch.tip.position, this.#runner.target)];
        next = last + 1;
        this.#followers.set(bell, last);
        yield batch.records.filter(({ position }) => position >= first && position <= last);
      }
    } finally {
      this.#followers.delete(bell);
      bell.close();
    }
  }

  /** A reader that waits only for the given position, for a caller that knows itself what came after it. */
  asOf(position: () => number): Reader {
    return new WaitingReader(this.store, this.projectorOf, ({ needed }) => Math.min(needed, position()));
  }

  /** Waits until every view has come to the position. Rejects if one has stopped. */
  async level(position = this.position): Promise<void> {
    await Promise.allSettled(this.projectors.map((projector) => projector.reach(position)));
    const failure = this.projectors.find((projector) => projector.failure)?.failure;
    if (failure) throw failure;
  }

  /** Empties views and folds them again from the log, while the others carry on. */
  rebuild(views: readonly View[]): Promise<void> {
    return this.#runner.rebuild(this.projectors.filter(({ view }) => views.includes(view)));
  }

  summaries(): Promise<ViewSummary[]> {
    return this.store.withSnapshot((snapshot) =>
      Promise.all(this.projectors.map(({ view }) => summarise(view, snapshot))),
    );
  }

  /** Gives the views that are nearly level a moment to finish. */
  async close(): Promise<void> {
    const live = this.projectors.filter(({ catchingUp }) => !catchingUp);
    await Promise.allSettled(live.map((projector) => projector.reach(this.position, CLOSE_WAIT_MS)));
    await this.#runner.stop();
    clearInterval(this.#expiry);
    clearTimeout(this.#gatherTimer);
    for (const projector of this.projectors) projector.fail(new Error('The views are closed'));
    await this.#batches.closeReads();
    await this.store.close();
    this.unlock();
  }

  #gather(commits: readonly Commit[]): LogRecord[] {
    try {
      if (this.#gathering) return this.#gathering.extend(commits);
      this.#gathering = new Batch(commits, this.#batches.decode);
      return [...this.#gathering.records];
    } catch (error) {
      this.#noteFailure(error);
      throw error;
    }
  }

  #noteFailure(err: unknown): void {
    if (!(err instanceof UnknownRecordError) || this.outdated.aborted) return;
    this.options.logger.error(`${err.message} This process follows the log no further.`);
    this.#outdated.abort(err);
  }

  #run(): void {
    clearTimeout(this.#gatherTimer);
    this.#gatherTimer = undefined;
    this.#nextBatchMs = performance.now() + BATCH_EVERY_MS;
    this.#batches.dropThrough(
      Math.min(...this.projectors.map(({ position }) => position), ...this.#followers.values()),
    );
    if (this.#gathering) this.#batches.keep(this.#gathering);
    this.#gathering = undefined;
    this.#runner.target = this.position;
    this.#runner.run();
    for (const bell of this.#followers.keys()) bell.ring();
  }

  #tell(listener: (records: readonly LogRecord[]) => void, records: readonly LogRecord[]): void {
    try {
      listener(records);
    } catch (err) {
      this.options.logger.error({ err }, 'A listener to the log failed');
    }
  }
}

export const columnsOf = (views: readonly View[]): Column[] => [
  checkpoints,
  ...views.flatMap(({ definition }) => definition.columns),
];

function checkNamesAreDistinct(views: readonly View[]): void {
  for (const names of [views, columnsOf(views)].map((named) => named.map(({ name }) => name))) {
    const twice = names.find((name, index) => names.indexOf(name) !== index);
    if (twice) throw new OperatorError(`Two views or two columns are named ${twice}. Rename your own.`);
  }
}

async function openOrReplace(
  { folder, views, logger }: ProjectionsOptions,
  options: Parameters<typeof Store.open>[2],
): Promise<Store> {
  try {
    return await Store.open(folder, columnsOf(views), options);
  } catch (err) {
    logger.warn({ err, folder }, 'The views do not open, and are rebuilt from the log');
    for (const file of readdirSync(folder)) if (file !== LOCK_FILE) rmSync(join(folder, file), { recursive: true });
    return Store.open(folder, columnsOf(views), options);
  }
}
