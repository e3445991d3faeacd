import { randomUUID } from 'node:crypto';
import { pause } from '../../support/waiting.js';
import { type ChainTip, type Commit, MAX_COMMIT_BYTES } from '../commit.js';
import type { Appender } from '../log.js';
import { encodeMessage, pagesFrom } from './message.js';
import { ASSURED_MS, PULSE_EVERY_MS, sendPulse } from './pulse.js';
import { isPassing, RETRY_MS, type Stream } from './stream.js';

/** A commit's tag and length in a message. */
const COMMIT_OVERHEAD_BYTES = 4;
const KEEP_TRYING_MS = 5000;

export class DeposedError extends Error {
  constructor() {
    super('Another writer leads');
  }
}

function* inMessages(commits: readonly Commit[]): Generator<Commit[], void> {
  let group: Commit[] = [];
  let size = 0;
  for (const commit of commits) {
    if (group.length > 0 && size + commit.bytes.length > MAX_COMMIT_BYTES) {
      yield group;
      [group, size] = [[], 0];
    }
    group.push(commit);
    size += commit.bytes.length + COMMIT_OVERHEAD_BYTES;
  }
  if (group.length > 0) yield group;
}

/** One term as the leader of a stream. */
export class StreamAppender implements Appender {
  readonly term = randomUUID();
  readonly deposed: AbortSignal;
  assuredUntilMs = 0;
  /** Set when this term will begin no more appends. */
  isClosed = false;
  readonly #deposing = new AbortController();
  readonly #closing = new AbortController();
  /** Everything before this offset is known to hold no later term. */
  #next: number;
  #usable = false;
  #pulsing: Promise<void> | undefined;

  constructor(
    readonly stream: Stream,
    readonly pulses: Stream,
    readonly tip: ChainTip,
    end: number,
  ) {
    this.deposed = this.#deposing.signal;
    this.#next = end;
  }

  /** Fences the writer before, unless someone has written since `end`. */
  async begin(): Promise<void> {
    const startedMs = performance.now();
    await this.#write([], this.tip);
    this.assuredUntilMs = startedMs + ASSURED_MS;
    this.#usable = true;
    this.#pulsing = this.#pulse(AbortSignal.any([this.deposed, this.#closing.signal]));
  }

  async append(commits: readonly Commit[]): Promise<void> {
    if (!this.#usable || this.isClosed) throw new Error('This appender is busy, closed or has failed');
    this.#usable = false;
    for (const group of inMessages(commits)) await this.#write(group, group.at(-1) as Commit);
    this.#usable = true;
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    this.assuredUntilMs = 0;
    this.#closing.abort();
    await this.#pulsing;
    if (!this.#pulsing || this.deposed.aborted) return;
    // Without it the next leader only waits longer.
    await sendPulse(this.pulses, { term: this.term, released: true }).catch(() => {});
  }

  /** Trying again is always safe: of the copies that name one offset, at most one can be there. */
  async #write(group: readonly Commit[], { position, chainHash }: ChainTip): Promise<void> {
    const commits = group.map(({ bytes }) => bytes);
    const deadlineMs = performance.now() + KEEP_TRYING_MS;
    for (;;) {
      if (this.deposed.aborted) throw new DeposedError();
      const offset = this.#next;
      try {
        if (
          await this.stream.append(encodeMessage({ offset, term: this.term, position, chainHash, commits }), offset)
        ) {
          this.#next = offset + 1;
          return;
        }
        const { end, hasOwn } = await this.#survey(offset);
        this.#next = end;
        if (hasOwn) return;
        if (performance.now() > deadlineMs) throw new Error('Something else keeps writing to the log');
      } catch (error) {
        if (!isPassing(error) || performance.now() > deadlineMs) throw error;
        await pause(RETRY_MS, this.deposed);
      }
    }
  }

  /** Reads what lies from an offset on, and steps down if another term is there. */
  async #survey(offset: number): Promise<{ end: number; hasOwn: boolean }> {
    let [end, hasOwn] = [offset, false];
    for await (const { messages, next } of pagesFrom(this.stream, offset)) {
      if (messages.some(({ term }) => term !== this.term)) {
        this.#stepDown();
        throw new DeposedError();
      }
      [end, hasOwn] = [next, hasOwn || messages.length > 0];
      // A later term would have made this message void, and a busy writer's stream has no end to read to.
      if (hasOwn) break;
    }
    return { end, hasOwn };
  }

  async #pulse(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await pause(PULSE_EVERY_MS, signal)) {
      const startedMs = performance.now();
      try {
        await sendPulse(this.pulses, { term: this.term, assuredMs: ASSURED_MS });
        await this.#survey(this.#next);
        if (!signal.aborted) this.assuredUntilMs = startedMs + ASSURED_MS;
      } catch {
        if (performance.now() > this.assuredUntilMs + KEEP_TRYING_MS) this.#stepDown();
      }
    }
  }

  #stepDown(): void {
    this.assuredUntilMs = 0;
    this.#deposing.abort();
  }
}
