import type { StreamMessage } from '../generated/types.js';
import { pagesFrom } from './message.js';
import type { Stream } from './stream.js';

const MAX_LANDMARKS = 4096;
/** A span this short is read through, not halved again. */
const NEAR_ENOUGH = 4;

interface Landmark {
  readonly offset: number;
  readonly position: number;
}

/** Finds a position's offset by halving, between the nearest messages that have been seen before. */
export class Locator {
  /** In order of offset. */
  #landmarks: Landmark[] = [];

  constructor(readonly stream: Pick<Stream, 'read' | 'end'>) {}

  note({ offset, position }: Landmark): void {
    const index = this.#landmarks.findLastIndex((landmark) => landmark.offset <= offset);
    if (this.#landmarks[index]?.offset === offset) return;
    this.#landmarks.splice(index + 1, 0, { offset, position });
    if (this.#landmarks.length > MAX_LANDMARKS) this.#landmarks = this.#landmarks.filter((_, at) => at % 2 === 0);
  }

  /** An offset at or shortly before the message that holds the position, or will. */
  async offsetOf(position: number): Promise<number> {
    if (position <= 1) return 0;
    const index = this.#landmarks.findLastIndex((landmark) => landmark.position < position);
    const below = this.#landmarks[index];
    let low = below ? below.offset + 1 : 0;
    if (below?.position === position - 1) return low;
    let high = this.#landmarks[index + 1]?.offset ?? (await this.stream.end());
    while (high - low > NEAR_ENOUGH) {
      const middle = Math.floor((low + high) / 2);
      const found = await this.#firstFrom(middle);
      if (found && found.position < position) low = found.offset + 1;
      else high = middle;
    }
    return low;
  }

  async #firstFrom(offset: number): Promise<StreamMessage | undefined> {
    for await (const { messages } of pagesFrom(this.stream, offset)) {
      if (!messages[0]) continue;
      this.note(messages[0]);
      return messages[0];
    }
    return undefined;
  }
}
