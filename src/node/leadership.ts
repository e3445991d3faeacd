import { ModuleRegistry } from '../api/modules/registry.js';
import type { Command } from '../ingest/command.js';
import { lostItsWriter, writeFailure } from '../ingest/journal.js';
import { Writer } from '../ingest/writer.js';
import { LogDamagedError, LogUnreachableError } from '../log/errors.js';
import type { Appender } from '../log/log.js';
import type { BackgroundWorker, Homeserver } from '../services/context/homeserver.js';
import { signOwnEvent } from '../services/federation/receive/policy.js';
import { OperatorError } from '../support/operator-error.js';
import { pause, untilAborted } from '../support/waiting.js';
import { Cluster } from './cluster/cluster.js';
import { isRepeatable } from './cluster/repeatable.js';
import { supervise } from './supervise.js';

const RETRY_MS = 200;
const WAIT_FOR_OWN_WRITER_MS = 3000;
/** Longer than any takeover, so that a client sees a slow answer and no error. */
const WAIT_FOR_TAKEOVER_MS = 10_000;
/** Longer than it takes to replace a writer that was killed, such as this node's own last run. */
const WAIT_AT_START_MS = 8000;

const needsOperator = (error: unknown): boolean =>
  error instanceof OperatorError && !(error instanceof LogUnreachableError);

/** Keeps the views fed: by following the log, or as its writer when this process may and does lead. */
export class Leadership {
  writer: Writer | undefined;
  /** Undefined on a node that is alone. */
  cluster: Cluster | undefined;
  /** Resolves when the leader's workers have stopped, which they do as soon as shutdown begins. */
  working: Promise<void> | undefined;
  #lastFailure: unknown;
  readonly #waiting = new Set<() => void>();

  constructor(
    readonly server: Homeserver,
    readonly leaderWorkers: readonly BackgroundWorker[],
  ) {}

  async joinCluster(): Promise<void> {
    this.cluster = await Cluster.join(this.server, () => this.#wake());
  }

  /** A node that cannot read the log neither follows it nor stands as its writer. */
  async run(until: AbortSignal): Promise<void> {
    const signal = AbortSignal.any([until, this.server.views.outdated]);
    while (!signal.aborted) {
      try {
        const appender = await this.#followUntilLeading(signal);
        if (appender) await this.#lead(appender, signal);
      } catch (err) {
        if (signal.aborted) return;
        this.#lastFailure = err;
        this.#wake();
        this.server.logger.error({ err }, 'The log cannot be used just now');
        await pause(needsOperator(err) ? RETRY_MS * 50 : RETRY_MS, signal);
      }
    }
  }

  /** Waits until a write could be taken, or it is clear that this takes longer. Throws if the log is unfit to lead. */
  async settle(signal: AbortSignal | undefined): Promise<void> {
    const deadlineMs = performance.now() + WAIT_AT_START_MS;
    const isSettled = (): unknown =>
      this.writer || this.cluster?.isLinked || this.#lastFailure || this.server.views.outdated.aborted;
    while (!isSettled() && performance.now() < deadlineMs) {
      signal?.throwIfAborted();
      await this.#change(RETRY_MS);
    }
    if (needsOperator(this.#lastFailure) && !(this.#lastFailure instanceof LogDamagedError)) throw this.#lastFailure;
  }

  submit<Input, Result>(command: Command<Input, Result>, input: Input): Promise<Result> {
    if (this.cluster) return this.#submitThroughTakeovers(command, input);
    return (
      this.writer?.execute(command, input) ??
      this.#submitWhenPossible(command, input, performance.now() + WAIT_FOR_OWN_WRITER_MS)
    );
  }

  async #submitThroughTakeovers<Input, Result>(command: Command<Input, Result>, input: Input): Promise<Result> {
    const deadlineMs = performance.now() + WAIT_FOR_TAKEOVER_MS;
    for (;;) {
      try {
        return await (this.writer?.execute(command, input) ?? this.#submitWhenPossible(command, input, deadlineMs));
      } catch (error) {
        if (!lostItsWriter(error) || !isRepeatable(command, input) || this.#isTooLate(deadlineMs)) throw error;
        await this.#change(RETRY_MS);
      }
    }
  }

  /** A node that is stopping holds a write for no longer than a quick takeover. */
  #isTooLate(deadlineMs: number): boolean {
    const spareMs = this.cluster && this.server.stopping.aborted ? WAIT_FOR_TAKEOVER_MS - WAIT_FOR_OWN_WRITER_MS : 0;
    return performance.now() >= deadlineMs - spareMs;
  }

  async #submitWhenPossible<Input, Result>(
    command: Command<Input, Result>,
    input: Input,
    deadlineMs: number,
  ): Promise<Result> {
    do {
      const forwarded = await this.cluster?.forward(command, input);
      if (forwarded) return forwarded.result;
      if (!this.writer) await this.#change(RETRY_MS);
      if (this.writer) return this.writer.execute(command, input);
    } while (!this.#isTooLate(deadlineMs));
    throw writeFailure(this.#lastFailure);
  }

  /** Resolves when there may be a writer, or after the time. */
  #change(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, timeoutMs);
      this.#waiting.add(wake);
    });
  }

  #wake(): void {
    for (const wake of this.#waiting) wake();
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
    const { log, views, settings, signingKey, logger, stopping } = this.server;
    try {
      if (views.position < appender.tip.position)
        for await (const commits of log.read(views.position + 1)) views.offer(commits);
      if (views.position !== appender.tip.position) throw new Error('The log moved while this process took the lead');
    } catch (error) {
      await appender.close();
      throw error;
    }
    const writer = new Writer(appender, {
      readers: this.cluster?.readers,
      settings,
      signingKey,
      views,
      gate: this.server.service(ModuleRegistry).gate,
      askPolicy: (question) => signOwnEvent(this.server, question),
    });
    const over = new AbortController();
    const term = AbortSignal.any([signal, over.signal]);
    const serving = this.cluster?.lead(writer, term);
    if (serving) logger.info({ position: views.position }, 'This node is the writer now');
    this.writer = writer;
    this.#lastFailure = undefined;
    this.#wake();

    this.working = supervise(this.server, this.leaderWorkers, AbortSignal.any([term, stopping]));
    const failure = await Promise.race([writer.failed, untilAborted(term)]);
    over.abort();
    this.writer = undefined;
    if (failure) {
      this.#lastFailure = failure;
      logger.error({ err: failure }, 'The writer drops what is undecided, and recovers from the log');
    }
    await Promise.all([writer.close(), this.working, serving]);
    if (failure) await pause(RETRY_MS, signal);
  }
}
