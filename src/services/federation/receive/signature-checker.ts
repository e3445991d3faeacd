import { Worker } from 'node:worker_threads';
import { unavailable } from '../../../matrix/errors.js';
import { verifySignature } from '../../../matrix/signing.js';

/** About 4 ms of work. */
const MAX_INLINE_CHECKS = 60;
const IDLE_MS = 10_000;

export type SignatureCheck = readonly [text: string, signature: string, publicKey: string];

interface Thread {
  readonly worker: Worker;
  /** The thread answers in order. */
  readonly waiting: { resolve(results: boolean[]): void; reject(error: Error): void }[];
}

/** Checks long lists of signatures on a thread of their own, which exists only while there is such work. */
export class SignatureChecker {
  #thread: Thread | undefined;
  #idle: NodeJS.Timeout | undefined;

  /** `amongMany` says that this list is one slice of a long one. */
  async verify(checks: readonly SignatureCheck[], amongMany = false): Promise<boolean[]> {
    if (checks.length <= MAX_INLINE_CHECKS && !amongMany) return checks.map((check) => verifySignature(...check));
    clearTimeout(this.#idle);
    this.#thread ??= this.#start();
    const { worker, waiting } = this.#thread;
    worker.postMessage(checks);
    return new Promise((resolve, reject) => waiting.push({ resolve, reject }));
  }

  async close(): Promise<void> {
    clearTimeout(this.#idle);
    const thread = this.#thread;
    this.#thread = undefined;
    await thread?.worker.terminate();
  }

  #start(): Thread {
    const worker = new Worker(new URL('./signature-thread.js', import.meta.url), { execArgv: [] });
    const thread: Thread = { worker, waiting: [] };
    const fail = (error: Error): void => {
      if (this.#thread === thread) this.#thread = undefined;
      for (const { reject } of thread.waiting.splice(0)) reject(error);
    };
    worker.on('message', (results: boolean[]) => {
      thread.waiting.shift()?.resolve(results);
      if (thread.waiting.length === 0) this.#idle = setTimeout(() => void this.close(), IDLE_MS).unref();
    });
    worker.on('error', fail).on('exit', () => fail(unavailable('Signatures cannot be checked just now')));
    return thread;
  }
}
