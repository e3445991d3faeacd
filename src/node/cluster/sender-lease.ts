import { randomUUID } from 'node:crypto';
import { pause, untilAborted } from '../../support/waiting.js';
import type { SenderRequest } from './questions.js';

const RENEW_EVERY_MS = 500;
/** Counted by the holder from when it asked. */
const LEASE_MS = 4000;
/** Counted by the writer from when it answered. The difference is the holder's time to stop. */
const VACANT_AFTER_MS = 5000;

/** The writer's side: lets one node at a time run the senders. */
export class SenderDesk {
  #holder: string | undefined;
  #takenUntilMs: number;

  /** After an earlier writer, a lease that it gave may still be running. */
  constructor(
    isFirstWriter: boolean,
    readonly nowMs: () => number = () => performance.now(),
  ) {
    this.#takenUntilMs = isFirstWriter ? 0 : nowMs() + VACANT_AFTER_MS;
  }

  grants({ nodeId, wish }: SenderRequest): boolean {
    if (wish === 'release') {
      if (this.#holder === nodeId) this.#takenUntilMs = 0;
      return false;
    }
    const isHolder = this.#holder === nodeId || (this.#holder === undefined && wish === 'keep');
    if (!isHolder && this.nowMs() < this.#takenUntilMs) return false;
    this.#holder = nodeId;
    this.#takenUntilMs = this.nowMs() + VACANT_AFTER_MS;
    return true;
  }
}

/** Runs the work whenever this node has the lease, until the signal aborts. `ask` never rejects. */
export async function whileSender(
  ask: (request: SenderRequest) => Promise<boolean>,
  work: (signal: AbortSignal) => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  const nodeId = randomUUID();
  for (; !signal.aborted; await pause(RENEW_EVERY_MS, signal)) {
    const askedMs = performance.now();
    if (!(await ask({ nodeId, wish: 'take' }))) continue;
    const lapsed = new AbortController();
    const finished = new AbortController();
    let untilMs = askedMs + LEASE_MS;
    let expiry = setTimeout(() => lapsed.abort(), untilMs - performance.now());
    // Goes on while the work winds down, so that no other node starts meanwhile.
    const renewing = (async () => {
      for (
        await pause(RENEW_EVERY_MS, finished.signal);
        !finished.signal.aborted;
        await pause(RENEW_EVERY_MS, finished.signal)
      ) {
        const againMs = performance.now();
        if (!(await ask({ nodeId, wish: againMs < untilMs ? 'keep' : 'take' }))) continue;
        untilMs = againMs + LEASE_MS;
        clearTimeout(expiry);
        expiry = setTimeout(() => lapsed.abort(), untilMs - performance.now());
      }
    })();
    if (performance.now() < untilMs) {
      const term = AbortSignal.any([signal, lapsed.signal]);
      await Promise.all([work(term), untilAborted(term)]);
    }
    finished.abort();
    await renewing;
    clearTimeout(expiry);
    await ask({ nodeId, wish: 'release' });
  }
}
