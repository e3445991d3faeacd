/**
 * Starts work in order of arrival: a lone piece at once, and a crowd in groups, one to a turn of the event loop.
 * The members of a group take each step together, while its code is hot, and I/O that has ended is seen between groups.
 */
export class Turnstile {
  readonly #waiting: (() => void)[] = [];
  #isBusy = false;

  constructor(readonly groupSize: number) {}

  pass(start: () => void): void {
    if (this.#isBusy) {
      this.#waiting.push(start);
      return;
    }
    this.#isBusy = true;
    setImmediate(this.#turn);
    start();
  }

  readonly #turn = (): void => {
    const group = this.#waiting.splice(0, this.groupSize);
    this.#isBusy = group.length > 0;
    if (this.#isBusy) setImmediate(this.#turn);
    for (const start of group) start();
  };
}
