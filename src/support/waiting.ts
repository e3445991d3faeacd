import { setTimeout } from 'node:timers/promises';

/** Resolves after the delay, or as soon as the signal aborts. */
export const pause = (delayMs: number, signal: AbortSignal): Promise<void> =>
  setTimeout(delayMs, undefined, { signal }).catch(() => {});

export const untilAborted = (signal: AbortSignal): Promise<void> =>
  signal.aborted
    ? Promise.resolve()
    : new Promise((resolve) => signal.addEventListener('abort', () => resolve(), { once: true }));

/** Resolves once the clock has moved on. A timer may fire early, and a clock that stands still must not hold it up. */
export async function nextMillisecond(): Promise<void> {
  const startMs = Date.now();
  for (let tries = 0; tries < 3 && Date.now() === startMs; tries++) await setTimeout(1);
}
