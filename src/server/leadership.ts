import type { Command } from '../ingest/command.js';
import { writeFailure } from '../ingest/journal.js';
import { Writer } from '../ingest/writer.js';
import { type Appender, LogDamagedError } from '../log/log.js';
import { moduleRegistry } from '../modules/registry.js';
import type { Homeserver, Worker } from '../runtime/homeserver.js';
import { pause, untilAborted } from '../support/waiting.js';
import { supervise } from './supervise.js';

const RETRY_MS = 200;
const WAIT_FOR_WRITER_MS = 3000;

/** Keeps the views fed: by following the log, or as its writer when this process may and does lead. */
export class Leadership {
  writer: Writer | undefined;
  #lastFailure: unknown;
  readonly #waiting = new Set<() => void>();

  constructor(
    readonly server: Homeserver,
    readonly leaderWorkers: readonly Worker[],
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        const appender = await this.#followUntilLeading(signal);
        if (appender) await this.#lead(appender, signal);
      } catch (err) {
        if (signal.aborted) return;
        this.#lastFailure = err;
        this.server.logger.error({ err }, 'The log cannot be used just now');
        await pause(err instanceof LogDamagedError ? RETRY_MS * 50 : RETRY_MS, signal);
      }
    }
  }

  submit<Input, Result>(command: Command<Input, Result>, input: Input): Promise<Result> {
    return this.writer?.execute(command, input) ?? this.awaitWriter().then((writer) => writer.execute(command, input));
  }

  async awaitWriter(timeoutMs = WAIT_FOR_WRITER_MS): Promise<Writer> {
    if (!this.writer) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          this.#waiting.delete(wake);
          resolve();
        };
        const timer = setTimeout(wake, timeoutMs);
        this.#waiting.add(wake);
      });
    }
    if (!this.writer) throw writeFailure(this.#lastFailure);
    return this.writer;
  }

  async #followUntilLeading(signal: AbortSignal): Promise<Appender | undefined> {
    const { log, views, roles } = this.server;
    const settled = new AbortController();
    const either = AbortSignal.any([signal, settled.signal]);
    const following = (async () => {
      for await (const commits of log.follow(views.position + 1, either)) views.offer(commits);
    })();
    const leading = roles.includes('writer') ? log.lead(either) : untilAborted(either).then(() => undefined);
    await Promise.race([following, leading]).catch(() => {});
    settled.abort();
    const [followed, led] = await Promise.allSettled([following, leading]);
    if (led.status === 'fulfilled' && led.value) return led.value;
    if (followed.status === 'rejected') throw followed.reason;
    if (led.status === 'rejected') throw led.reason;
    return undefined;
  }

  async #lead(appender: Appender, signal: AbortSignal): Promise<void> {
    const { log, views, settings, signingKey, logger } = this.server;
    try {
      if (views.position < appender.tip.position)
        for await (const commits of log.read(views.position + 1)) views.offer(commits);
      if (views.position !== appender.tip.position) throw new Error('The log moved while this process took the lead');
    } catch (error) {
      await appender.close();
      throw error;
    }
    const writer = new Writer(appender, { settings, signingKey, views, gate: this.server.use(moduleRegistry).gate });
    this.writer = writer;
    for (const wake of this.#waiting) wake();

    const over = new AbortController();
    const term = AbortSignal.any([signal, over.signal]);
    const working = supervise(this.server, this.leaderWorkers, term);
    const failure = await Promise.race([writer.failed, untilAborted(term)]);
    over.abort();
    if (failure) {
      this.writer = undefined;
      this.#lastFailure = failure;
      logger.error({ err: failure }, 'The writer drops what is undecided, and recovers from the log');
      await Promise.all([writer.close(), working]);
      return pause(RETRY_MS, signal);
    }
    await working;
    this.writer = undefined;
    await writer.close();
  }
}
