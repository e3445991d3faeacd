import crypto from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

const START_MS = Date.UTC(2030, 0, 1);
const realImmediate = setImmediate;
/** Resolves when every promise that can settle has done so. */
const drained = () => new Promise(realImmediate);

/** sfc32, which is quick and passes the usual statistical tests. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = new Uint32Array(new Uint8Array(crypto.hash('md5', String(seed), 'buffer')).buffer);
  }

  fraction() {
    const state = this.#state;
    const [a, b, c, count] = state;
    const next = (a + b + count) >>> 0;
    state.set([b ^ (b >>> 9), c + (c << 3), ((c << 21) | (c >>> 11)) + next, count + 1]);
    return next / 2 ** 32;
  }

  below = (limit) => Math.floor(this.fraction() * limit);
  chance = (probability) => this.fraction() < probability;
  pick = (items) => items[this.below(items.length)];
}

class Task {
  cancelled = false;

  constructor(owner, run) {
    this.owner = owner;
    this.run = run;
  }

  unref() {
    return this;
  }
}

/**
 * Runs one task at a time in the order of a simulated clock. A task belongs to the simulated process that made it, and
 * a process is killed by never running its tasks again.
 */
export class Scheduler {
  /** The one that the replaced globals use. */
  static current;
  nowMs = 0;
  owner = { alive: true };
  /** The next to run is last. */
  #tasks = [];

  constructor(seed) {
    this.entropy = new Random(`entropy ${seed}`);
    Scheduler.current = this;
  }

  after(delayMs, run, owner = this.owner) {
    return this.#enqueue(new Task(owner, run), delayMs);
  }

  every(delayMs, run) {
    const task = this.after(delayMs, () => {
      this.#enqueue(task, delayMs);
      run();
    });
    return task;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Does work in another process, and comes back with its result. Rejects if that process dies first. */
  within(process, work) {
    const caller = this.owner;
    return new Promise((resolve, reject) => {
      const back = (settle) => (outcome) => {
        process.onDeath.delete(died);
        this.after(0, () => settle(outcome), caller);
      };
      const died = () => back(reject)(new ProcessDied());
      if (!process.alive) return died();
      process.onDeath.add(died);
      this.after(0, () => work().then(back(resolve), back(reject)), process);
    });
  }

  /** Runs tasks until the work is done. */
  async run(work, limitMs) {
    let isDone = false;
    const result = work().finally(() => {
      isDone = true;
    });
    result.catch(() => {});
    for (await drained(); !isDone; await drained()) {
      let task;
      do task = this.#tasks.pop();
      while (task && (task.cancelled || !task.owner.alive));
      if (!task || task.atMs > limitMs) throw new Error('The run is stuck');
      this.nowMs = task.atMs;
      this.owner = task.owner;
      task.run();
    }
    return result;
  }

  #enqueue(task, delayMs) {
    task.atMs = this.nowMs + delayMs;
    this.#tasks.splice(this.#tasks.findLastIndex(({ atMs }) => atMs > task.atMs) + 1, 0, task);
    return task;
  }
}

export class ProcessDied extends Error {}

/** Puts this process's clocks, timers and randomness under the current scheduler, for good. */
export function replaceTimeAndChance() {
  setMaxListeners(0);
  const cancel = (task) => {
    if (task) task.cancelled = true;
  };
  const timeout = (run, delayMs, ...args) => Scheduler.current.after(Math.max(1, delayMs || 1), () => run(...args));
  Object.assign(globalThis, {
    setTimeout: timeout,
    setInterval: (run, delayMs) => Scheduler.current.every(delayMs, run),
    setImmediate: (run, ...args) => Scheduler.current.after(0, () => run(...args)),
    clearTimeout: cancel,
    clearInterval: cancel,
    clearImmediate: cancel,
  });
  timers.setImmediate = () => Scheduler.current.sleep(0);
  timers.setTimeout = (delayMs, value, { signal } = {}) =>
    new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const abort = () => reject(signal.reason);
      signal?.addEventListener('abort', abort);
      timeout(() => {
        signal?.removeEventListener('abort', abort);
        resolve(value);
      }, delayMs);
    });
  // Node's own would keep a killed server in memory for as long as its listeners wait.
  AbortSignal.any = (signals) => {
    const controller = new AbortController();
    for (const signal of signals) {
      if (signal.aborted) controller.abort(signal.reason);
      else signal.addEventListener('abort', () => controller.abort(signal.reason));
    }
    return controller.signal;
  };
  Date.now = () => START_MS + Math.floor(Scheduler.current.nowMs);
  performance.now = () => Scheduler.current.nowMs;

  Math.random = () => Scheduler.current.entropy.fraction();
  crypto.randomFillSync = (bytes) => {
    crypto.createHash('shake128', { outputLength: bytes.length }).update(`${Math.random()}`).digest().copy(bytes);
    return bytes;
  };
  crypto.randomBytes = (size) => crypto.randomFillSync(Buffer.alloc(size));
  crypto.randomUUID = () => crypto.randomBytes(16).toString('hex');
  syncBuiltinESMExports();
}
