import { unavailable } from '../../matrix/errors.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { within } from '../../support/within.js';

const ASK_WRITER_MS = 1500;
const ASK_LOG_MS = 2000;
/** After the log has failed to answer, reads do not wait for it again so soon. */
const SPARE_LOG_MS = 2000;
const CATCH_UP_MS = 10_000;

/** Holds requests on a node that is not the writer until it knows of all that has been acknowledged. */
export class Freshness {
  readonly #waiting = new Map<() => void, number>();
  #asking: Promise<number> | undefined;
  #askingNext: Promise<number> | undefined;
  #spareLogUntilMs = 0;

  constructor(
    readonly server: Homeserver,
    readonly askWriter: () => Promise<number | undefined> | undefined,
  ) {
    server.views.onRecords(() => {
      for (const [wake, position] of this.#waiting) if (position <= server.views.position) wake();
    });
  }

  async freshen(): Promise<void> {
    await this.reach(await this.#end());
  }

  /** Waits until this node has followed the log to a position. */
  reach(position: number): Promise<void> | undefined {
    if (this.server.views.position >= position) return undefined;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#waiting.delete(wake);
        reject(unavailable('This node is still catching up with the log'));
      }, CATCH_UP_MS).unref();
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(wake);
        resolve();
      };
      this.#waiting.set(wake, position);
    });
  }

  /** A question already on its way may miss a write that the caller knows of, so later callers share the next one. */
  #end(): Promise<number> {
    if (this.#asking) {
      this.#askingNext ??= this.#asking.then(() => {
        this.#askingNext = undefined;
        return this.#asking ?? this.#end();
      });
      return this.#askingNext;
    }
    this.#asking = this.#ask().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  /** With no writer the log itself says where it ends. With no log either, reads go on with what this node has. */
  async #ask(): Promise<number> {
    const asked = this.askWriter();
    const told = asked && (await within(ASK_WRITER_MS, asked).catch(() => undefined));
    if (typeof told === 'number') return told;
    if (performance.now() < this.#spareLogUntilMs) return 0;
    const tip = await within(ASK_LOG_MS, this.server.log.tip()).catch(() => undefined);
    if (typeof tip === 'object') return tip.position;
    this.#spareLogUntilMs = performance.now() + SPARE_LOG_MS;
    return 0;
  }
}
