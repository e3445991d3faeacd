import { invalidParam } from '../../../matrix/errors.js';
import { stateSlot } from '../../../matrix/state-slot.js';
import type { Room } from '../../../projections/read/room.js';
import { entriesButMembers, type StateEntry } from '../../../projections/read/state-entries.js';
import { MAX_TIMELINE_EVENTS } from '../streams/timeline.js';
import type { RoomRequest } from './request.js';

const ANY = '*';
const MEMBER = 'm.room.member';

const MAX_PAIRS = 1000;
const PAIR_OVERHEAD_BYTES = 200;

type Pair = readonly [type: string, stateKey: string];

/** What a client wants of a room: the most that any of its lists and subscriptions asks for. */
export class RoomConfig {
  readonly timelineLimit: number;
  readonly lazyMembers: boolean = false;
  /** About what it takes in memory. */
  readonly bytes: number = 0;
  readonly #keysByType = new Map<string, Set<string>>();
  readonly #pairs: Pair[] = [];
  readonly #covered = new WeakMap<RoomConfig, boolean>();

  constructor(requests: readonly RoomRequest[], userId: string) {
    this.timelineLimit = Math.min(Math.max(0, ...requests.map((one) => one.timeline_limit ?? 0)), MAX_TIMELINE_EVENTS);
    const pairs = requests.flatMap((one) => one.required_state ?? []);
    if (pairs.length > MAX_PAIRS) throw invalidParam(`"required_state" may have ${MAX_PAIRS} entries for one room`);
    for (const [type, given] of pairs) {
      const stateKey = given === '$ME' ? userId : given;
      if (type === MEMBER && given === '$LAZY') this.lazyMembers = true;
      else if (!this.wants(type, stateKey)) {
        this.#keysByType.set(type, (this.#keysByType.get(type) ?? new Set()).add(stateKey));
        this.#pairs.push([type, stateKey]);
        this.bytes += type.length + stateKey.length + PAIR_OVERHEAD_BYTES;
      }
    }
  }

  /** For a wildcard, whether all that it stands for is wanted. Lazy members do not count. */
  wants(type: string, stateKey: string): boolean {
    const has = (keys: Set<string> | undefined): boolean => keys !== undefined && (keys.has(stateKey) || keys.has(ANY));
    return has(this.#keysByType.get(type)) || has(this.#keysByType.get(ANY));
  }

  /** Whether a client that was served by this configuration has all the state that another asks for. */
  coversStateOf(other: RoomConfig): boolean {
    let covers = this.#covered.get(other);
    covers ??= other.#pairs.every(([type, stateKey]) => this.wants(type, stateKey));
    this.#covered.set(other, covers);
    return covers;
  }

  /** The wanted entries of a room's state, and perhaps others. */
  async candidates({ rooms: { tree }, root }: Room): Promise<StateEntry[]> {
    if (this.wants(ANY, ANY)) return tree.entries(root);
    // All but the members are few, so one walk is cheaper than a look-up for each pair.
    const others = this.#pairs.some(([type]) => type !== MEMBER) ? await entriesButMembers(tree, root) : [];
    if (this.wants(MEMBER, ANY)) return others.concat(await tree.entries(root, stateSlot(MEMBER)));
    for (const [type, stateKey] of this.#pairs) {
      const slot = stateSlot(MEMBER, stateKey);
      const eventId = type === MEMBER || type === ANY ? await tree.get(root, slot) : undefined;
      if (eventId) others.push([slot, eventId]);
    }
    return others;
  }
}
