/** Wakes one loop that sleeps until there is work for it, or until its signal aborts. */
export class Bell {
  #wake: (() => void) | undefined;
  #rung = false;

  constructor(readonly signal: AbortSignal) {
    signal.addEventListener('abort', this.ring);
  }

  readonly ring = (): void => {
    this.#rung = true;
    this.#wake?.();
  };

  /** Returns at once if the bell has rung since the last wait, so no ring is lost while the loop works. */
  async wait(timeoutMs?: number): Promise<void> {
    if (!this.#rung && !this.signal.aborted) {
      const timer = timeoutMs === undefined ? undefined : setTimeout(this.ring, timeoutMs);
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      this.#wake = undefined;
      clearTimeout(timer);
    }
    this.#rung = false;
  }

  close(): void {
    this.signal.removeEventListener('abort', this.ring);
  }
}
