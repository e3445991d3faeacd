import { unavailable } from '../../matrix/errors.js';
import { openFileLimit } from '../../support/open-files.js';
import { Pacer } from '../../support/pacer.js';
import { Slots } from '../../support/slots.js';

const MAX_OPEN = 4000;
const MAX_WAITING = 100_000;

/**
 * Starts requests to many servers, one each millisecond, without waiting for earlier ones to end. So servers that hang
 * cost the others only their turns. Urgent requests go first, and have connections of their own.
 */
export class FanOut {
  readonly #pacer = new Pacer();
  readonly #urgent: Slots;
  readonly #others: Slots;

  constructor(maxOpen = Math.min(MAX_OPEN, Math.floor(openFileLimit() / 4))) {
    [this.#urgent, this.#others] = [new Slots(maxOpen), new Slots(maxOpen)];
  }

  async run<T>(isUrgent: boolean, request: () => Promise<T>): Promise<T> {
    const slots = isUrgent ? this.#urgent : this.#others;
    if (slots.waiting >= MAX_WAITING) throw unavailable('Too many other servers are being asked just now');
    return slots.run(() => this.#pacer.turn(!isUrgent).then(request));
  }

  close(): void {
    this.#pacer.releaseAll();
  }
}
