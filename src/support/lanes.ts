/** Mutual exclusion by key, first come first served. Keys never wait for each other. */
export class Lanes {
  readonly #waiting = new Map<string, (() => void)[]>();

  /** Returns a promise only when there is something to wait for. Call `leave` afterwards in either case. */
  enter(key: string): Promise<void> | undefined {
    const queue = this.#waiting.get(key);
    if (queue) return new Promise((resolve) => queue.push(resolve));
    this.#waiting.set(key, []);
    return undefined;
  }

  leave(key: string): void {
    const next = this.#waiting.get(key)?.shift();
    if (next) next();
    else this.#waiting.delete(key);
  }

  async run<T>(key: string, work: () => Promise<T>): Promise<T> {
    await this.enter(key);
    try {
      return await work();
    } finally {
      this.leave(key);
    }
  }
}
