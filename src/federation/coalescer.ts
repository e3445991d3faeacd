import type { Logger } from 'pino';

const RETRY_MS = 1000;

/** Gathers changes by destination and writes many as one record. A change stays readable until it is durable. */
export class Coalescer<Change> {
  readonly pending = new Map<string, Change>();
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(
    readonly limits: { readonly delayMs: number; readonly perRecord: number },
    readonly write: (changes: [destination: string, change: Change][]) => Promise<unknown>,
    readonly logger: Logger,
  ) {}

  set(destination: string, change: Change): void {
    this.pending.set(destination, change);
    this.#schedule(this.limits.delayMs);
  }

  /** Resolves when all that was set before is durable. */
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
    for (const all = [...this.pending]; all.length > 0; ) {
      const changes = all.splice(0, this.limits.perRecord);
      await this.write(changes);
      for (const [name, change] of changes) if (this.pending.get(name) === change) this.pending.delete(name);
    }
  }
}
