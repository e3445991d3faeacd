import type { ChainTip, Commit } from './commit.js';

/** An ordered log of commits. Readers only ever see commits that are durable. */
export interface Log {
  tip(): Promise<ChainTip>;
  /** Non-empty batches in order, from the commit that holds `from` to the present end. */
  read(from: number): AsyncGenerator<Commit[], void>;
  /** As `read`, but waits for more until the signal aborts, and then returns. */
  follow(from: number, signal: AbortSignal): AsyncGenerator<Commit[], void>;
  /** Waits until this process is the only writer. Rejects if the signal aborts first. */
  lead(signal: AbortSignal): Promise<Appender>;
  /** Tells `lead` that a term's process is dead. If that is wrong, a writer is fenced needlessly, and nothing is lost. */
  giveUpOn?(term: string): void;
  close(): Promise<void>;
}

export interface Appender {
  /** The end of the log when the lead was taken. */
  readonly tip: ChainTip;
  /** Absent if the engine itself learns of a writer's death. */
  readonly term?: string;
  /** Aborts when the engine learns that another process leads. */
  readonly deposed: AbortSignal;
  /** Until when, by `performance.now()`, no other process is expected to lead. Absent if the lead cannot be taken away. */
  readonly assuredUntilMs?: number;
  /**
   * Resolves when the commits are durable. One call at a time. After a rejection any prefix of the commits may be in
   * the log, and this appender takes no more: close it and lead again.
   */
  append(commits: readonly Commit[]): Promise<void>;
  close(): Promise<void>;
}

export interface OpenLogOptions {
  /** Hears why `follow` or `lead` is waiting for the engine's server to come back. */
  onTrouble?(error: Error): void;
}
