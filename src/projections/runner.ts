import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { EMPTY_TIP } from '../log/commit.js';
import { LogDamagedError } from '../log/errors.js';
import type { Store } from '../store/store.js';
import type { Batch } from './batch.js';
import type { BatchLoader } from './batch-loader.js';
import type { Projector } from './projector.js';

const MAX_UNFLUSHED_CELLS = 8000;
const KEEP_IN_STEP_MS = 100;
const RETRY_MS = 1000;

/** Drives each projector to the end of the log on its own, so that none waits for a slow or failed one. */
export class Runner {
  /** How far the projectors should go. */
  target = 0;
  readonly #running = new Map<Projector, Promise<void>>();
  readonly #paused = new Set<Projector>();
  #rebuilding: Promise<unknown> = Promise.resolve();
  #stopped = false;

  constructor(
    readonly projectors: readonly Projector[],
    readonly batches: BatchLoader,
    readonly store: Store,
    readonly logger: Logger,
    readonly onFailure: (error: unknown) => void,
  ) {}

  run(): void {
    for (const projector of this.projectors) {
      if (this.#running.has(projector) || !this.#hasWork(projector)) continue;
      const live = this.batches.recent(projector.position + 1);
      // Most batches hold nothing for most views.
      if (live?.tip.position === this.target && projector.needed <= projector.position) projector.advance(live.tip);
      else this.#running.set(projector, this.#drive(projector));
    }
  }

  rebuild(projectors: readonly Projector[]): Promise<void> {
    return this.#restart(projectors, () => this.store.clear(projectors.flatMap(({ view }) => view.definition.columns)));
  }

  /** Rebuilds every view in new files. */
  replaceStore(): Promise<void> {
    return this.#restart(this.projectors, () => this.store.discard());
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([this.#pause(this.projectors), this.#rebuilding]);
  }

  /** One after another, so that none sets a view going whose columns the next is emptying. */
  #restart(projectors: readonly Projector[], empty: () => Promise<void>): Promise<void> {
    const done = this.#rebuilding.then(() => (this.#stopped ? undefined : this.#startOver(projectors, empty)));
    this.#rebuilding = done.catch(() => {});
    return done;
  }

  async #startOver(projectors: readonly Projector[], empty: () => Promise<void>): Promise<void> {
    await this.#pause(projectors);
    for (const projector of projectors) {
      projector.tip = EMPTY_TIP;
      projector.failure = undefined;
      projector.rebuilding = true;
      projector.needed = Math.max(projector.needed, this.target);
    }
    await Promise.all([empty(), this.batches.forget()]);
    if (this.#stopped) return;
    for (const projector of projectors) this.#paused.delete(projector);
    this.run();
  }

  async #pause(projectors: readonly Projector[]): Promise<void> {
    for (const projector of projectors) this.#paused.add(projector);
    await Promise.all(projectors.map((projector) => this.#running.get(projector)));
  }

  #hasWork(projector: Projector): boolean {
    return projector.position < this.target && !projector.failure && !this.#paused.has(projector);
  }

  async #drive(projector: Projector): Promise<void> {
    await undefined; // lets `run` note this projector as running first
    try {
      while (this.#hasWork(projector)) {
        const batch = this.batches.recent(projector.position + 1) ?? (await this.#catchUp(projector));
        if (batch) await this.#fold(projector, batch);
      }
    } catch (error) {
      projector.fail(error as Error);
      this.onFailure(error);
      this.logger.error({ err: error, view: projector.view.name }, 'A view has stopped');
    }
    this.#running.delete(projector);
    if (projector.position >= this.target) projector.rebuilding = false;
    if (!projector.catchingUp) return;
    projector.catchingUp = false;
    this.store.inBulk = this.projectors.some(({ catchingUp }) => catchingUp);
    if (!this.store.inBulk) await this.batches.closeReads();
  }

  async #fold(projector: Projector, batch: Batch): Promise<void> {
    const records = projector.recordsIn(batch);
    if (records.length === 0) return projector.advance(batch.tip);
    const completing = batch.complete(this.batches.log);
    if (completing) await completing;
    for (const view of projector.view.definition.after ?? []) {
      const upstream = this.projectors.find((other) => other.view === view) as Projector;
      while (upstream.position < batch.tip.position) {
        if (this.#paused.has(projector)) return;
        // An upstream view that has stopped or is rebuilding may come back, so this one only waits.
        await upstream
          .reach(batch.tip.position, RETRY_MS)
          ?.catch(() => (upstream.failure ? sleep(RETRY_MS) : undefined));
      }
    }
    await projector.fold(records, batch.tip);
  }

  async #catchUp(projector: Projector): Promise<Batch | undefined> {
    projector.catchingUp = true;
    this.store.inBulk = true;
    try {
      await this.#keepInStep(projector);
      if (this.store.unflushedCells > MAX_UNFLUSHED_CELLS) await this.store.flush();
      return await this.batches.load(projector.position + 1);
    } catch (error) {
      if (error instanceof LogDamagedError) throw error;
      this.logger.warn({ err: error, view: projector.view.name }, 'A view cannot catch up yet');
      await sleep(RETRY_MS);
      return undefined;
    }
  }

  /** Waits a moment for the views that are one batch behind, so that they all share the next read. */
  async #keepInStep({ position }: Projector): Promise<void> {
    const close = this.projectors.filter(
      (other) => this.#hasWork(other) && this.batches.recent(other.position + 1)?.tip.position === position,
    );
    await Promise.allSettled(close.map((other) => other.reach(position, KEEP_IN_STEP_MS)));
  }
}
