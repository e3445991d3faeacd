import type { Logger } from 'pino';

const RETRY_MS = 1000;
const DESTINATIONS_PER_RECORD = 1000;

export interface Coalescing<Change> {
  readonly delayMs: number;
  merge(earlier: Change, later: Change): Change;
  /** After a failure it gets the same changes again. */
  write(changes: [destination: string, change: Change][]): Promise<unknown>;
}

/** Gathers changes by destination, so that one record serves many. */
export class Coalescer<Change> {
  #waiting = new Map<string, Change>();
  readonly #beingWritten = new Map<string, Change>();
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(
    readonly logger: Logger,
    readonly how: Coalescing<Change>,
  ) {}

  add(destination: string, change: Change): void {
    const earlier = this.#waiting.get(destination);
    this.#waiting.set(destination, earlier ? this.how.merge(earlier, change) : change);
    this.#schedule(this.how.delayMs);
  }

  /** The latest change that is not durable yet. */
  unrecorded(destination: string): Change | undefined {
    return this.#waiting.get(destination) ?? this.#beingWritten.get(destination);
  }

  /** Resolves when all that was added before is durable. */
  flush(): Promise<void> {
    const flushed = this.#writing.then(() => this.#writeAll());
    this.#writing = flushed.catch((err: unknown) => {
      this.logger.warn({ err }, 'The state of destinations could not be recorded');
      this.#schedule(RETRY_MS);
    });
    return flushed;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.flush().catch(() => {});
  }

  #schedule(delayMs: number): void {
    if (this.#closed) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.flush().catch(() => {});
    }, delayMs);
  }

  async #writeAll(): Promise<void> {
    for (const [destination, change] of this.#waiting) {
      const failed = this.#beingWritten.get(destination);
      this.#beingWritten.set(destination, failed ? this.how.merge(failed, change) : change);
    }
    this.#waiting = new Map();
    for (const all = [...this.#beingWritten]; all.length > 0; ) {
      const changes = all.splice(0, DESTINATIONS_PER_RECORD);
      await this.how.write(changes);
      for (const [destination] of changes) this.#beingWritten.delete(destination);
    }
  }
}
