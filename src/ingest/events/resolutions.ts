import { LRUCache } from 'lru-cache';
import type { Root } from '../../statetree/node.js';
import type { TreeChange } from '../../statetree/state-tree.js';

const CACHE_BYTES = 8 * 1024 * 1024;
const ENTRY_BYTES = 200;
const CHANGE_BYTES = 200;

/** A resolved state as changes to one of the states. Its own nodes last only if some record comes to need them. */
export interface Resolution {
  readonly base: Root;
  readonly changes: readonly TreeChange[];
}

/** While a fork stays open, every event in the room asks for the same resolution. */
export class Resolutions {
  readonly #byRoots = new LRUCache<string, Resolution>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ changes }, key) => ENTRY_BYTES + key.length + changes.length * CHANGE_BYTES,
  });

  async of(roots: readonly Root[], resolve: () => Promise<Resolution>): Promise<Resolution> {
    const key = roots.toSorted().join();
    const resolution = this.#byRoots.get(key) ?? (await resolve());
    this.#byRoots.set(key, resolution);
    return resolution;
  }

  /** A redaction or a new verdict changes what resolution reads, and leaves the roots as they are. */
  forget(): void {
    this.#byRoots.clear();
  }
}
