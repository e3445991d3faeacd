import { setTimeout as sleep } from 'node:timers/promises';
import { pause } from '../../support/waiting.js';
import { type ChainTip, type Commit, copyOfTip, decodeCommit, EMPTY_TIP } from '../commit.js';
import { LogDamagedError, LogUnreachableError } from '../errors.js';
import type { StreamMessage } from '../generated/types.js';
import type { Appender, Log } from '../log.js';
import { Locator } from './locator.js';
import { lastBefore, type Page, pageOf, pagesFrom } from './message.js';
import { SILENCE_MS, silenceDue } from './pulse.js';
import { isPassing, RETRY_MS, type Stream } from './stream.js';
import { DeposedError, StreamAppender } from './stream-appender.js';

const READ_ATTEMPTS = 3;
/** A longer gap was a stall of this host or of the engine, which is not held against the leader. */
const MAX_SILENCE_PER_LOOK_MS = 1000;
const REPORT_EVERY_MS = 10_000;

const tipAfter = (message: StreamMessage | undefined): ChainTip => (message ? copyOfTip(message) : EMPTY_TIP);

/** A connection that broke while it was idle is not worth an error. */
async function patiently<T>(call: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (!isPassing(error) || attempt === READ_ATTEMPTS) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** A log on Kafka or EventStoreDB: one stream of commits, and one of the leader's pulses. */
export class StreamLog implements Log {
  readonly #reader: Pick<Stream, 'read' | 'end'>;
  readonly #locator: Locator;
  readonly #closing = new AbortController();
  #lastAppender: StreamAppender | undefined;
  #deadTerm: string | undefined;
  #reportedMs = Number.NEGATIVE_INFINITY;

  constructor(
    readonly stream: Stream,
    readonly pulses: Stream,
    readonly onTrouble: ((error: Error) => void) | undefined,
  ) {
    this.#reader = {
      read: (offset, amount) => patiently(() => stream.read(offset, amount)),
      end: () => patiently(() => stream.end()),
    };
    this.#locator = new Locator(this.#reader);
  }

  async tip(): Promise<ChainTip> {
    const last = await patiently(async () => lastBefore(this.stream, await this.stream.end()));
    if (last) this.#locator.note(last);
    return tipAfter(last);
  }

  async *read(from: number): AsyncGenerator<Commit[], void> {
    const take = this.#commitsFrom(from);
    let next = await this.#locator.offsetOf(from);
    // An engine that gives nothing more has not thereby reached its end.
    for (let end = Number.POSITIVE_INFINITY, isSecondTry = false; next < end; isSecondTry = true) {
      for await (const page of pagesFrom(this.#reader, next)) {
        next = page.next;
        const commits = take(page);
        if (commits.length > 0) yield commits;
      }
      if (!isSecondTry) end = await this.#reader.end();
      else if (next < end)
        throw new LogUnreachableError(`The log's server gives ${next} of its ${end} messages. Try again.`);
    }
  }

  async *follow(from: number, until: AbortSignal): AsyncGenerator<Commit[], void> {
    const signal = AbortSignal.any([until, this.#closing.signal]);
    const take = this.#commitsFrom(from);
    for (let offset: number | undefined; !signal.aborted; await pause(RETRY_MS, signal)) {
      try {
        offset ??= await this.#locator.offsetOf(from);
        for await (const stored of this.stream.follow(offset, signal)) {
          const page = pageOf(stored);
          offset = page.next;
          const commits = take(page);
          if (commits.length > 0) yield commits;
        }
      } catch (error) {
        if (!signal.aborted) this.#endure(error);
      }
    }
  }

  async lead(until: AbortSignal): Promise<Appender> {
    const signal = AbortSignal.any([until, this.#closing.signal]);
    for (;;) {
      signal.throwIfAborted();
      try {
        await this.stream.prepare();
        await this.pulses.prepare();
        return await this.#takeOver(await this.#awaitVacancy(signal));
      } catch (error) {
        signal.throwIfAborted();
        if (!(error instanceof DeposedError)) this.#endure(error);
        await pause(RETRY_MS, signal);
      }
    }
  }

  giveUpOn(term: string): void {
    this.#deadTerm = term;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#lastAppender?.close();
    await Promise.all([this.stream.close(), this.pulses.close()]);
  }

  /** Waits until the last term has ended or fallen silent. Only this process's clock is used. */
  async #awaitVacancy(signal: AbortSignal): Promise<{ end: number; tip: ChainTip }> {
    let seen = { end: -1, pulseEnd: -1, silentMs: 0, atMs: 0 };
    for (; ; await pause(RETRY_MS, signal)) {
      signal.throwIfAborted();
      const askedMs = performance.now();
      const [end, pulseEnd] = await Promise.all([this.stream.end(), this.pulses.end()]);
      const changed = end !== seen.end || pulseEnd !== seen.pulseEnd;
      const silentMs = changed ? 0 : seen.silentMs + Math.min(askedMs - seen.atMs, MAX_SILENCE_PER_LOOK_MS);
      seen = { end, pulseEnd, silentMs, atMs: changed ? performance.now() : askedMs };
      const deadTerm = this.#deadTerm;
      if (!changed && silentMs < SILENCE_MS && deadTerm === undefined) continue;

      const last = await lastBefore(this.stream, end);
      const wasOwn = last?.term === this.#lastAppender?.term && this.#lastAppender?.isClosed;
      if (this.#deadTerm === deadTerm) this.#deadTerm = undefined;
      if (
        !last ||
        wasOwn ||
        last.term === deadTerm ||
        silentMs >= (await silenceDue(this.pulses, pulseEnd, last.term))
      ) {
        signal.throwIfAborted();
        return { end, tip: tipAfter(last) };
      }
    }
  }

  async #takeOver({ end, tip }: { end: number; tip: ChainTip }): Promise<Appender> {
    const appender = new StreamAppender(this.stream, this.pulses, tip, end);
    await appender.begin();
    this.#lastAppender = appender;
    return appender;
  }

  /** Turns pages into the commits from a position on, and refuses a gap. */
  #commitsFrom(from: number): (page: Page) => Commit[] {
    let next: number | undefined;
    return ({ messages }) => {
      const last = messages.at(-1);
      if (last) this.#locator.note(last);
      const commits = messages
        .filter(({ position }) => position >= from)
        .flatMap((message) => message.commits.map(decodeCommit))
        .filter(({ position }) => position >= from);
      for (const { firstPosition, position } of commits) {
        if (next === undefined ? firstPosition > Math.max(from, 1) : firstPosition !== next) {
          throw new LogDamagedError(next ?? from, 'messages are missing from the topic or stream');
        }
        next = position + 1;
      }
      return commits;
    };
  }

  #endure(error: unknown): void {
    if (!isPassing(error)) throw error;
    if (performance.now() - this.#reportedMs < REPORT_EVERY_MS) return;
    this.#reportedMs = performance.now();
    this.onTrouble?.(error);
  }
}
