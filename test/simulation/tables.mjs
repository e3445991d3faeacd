import { compareCodePoints } from '../../dist/matrix/canonical-json.js';
import { Rocks } from '../../dist/store/rocks.js';
import { noSpace } from './disk.mjs';
import { Scheduler } from './scheduler.mjs';

/** What stands for one folder of RocksDB's files: atomic batches, of which a power cut loses the latest. */
export class Tables {
  families = new Map();
  #batches = [];

  constructor(world, disk) {
    this.world = world;
    this.disk = disk;
  }

  apply(batch) {
    this.#batches.push(batch);
    for (const family of batch.cleared) this.families.delete(family);
    for (const { family, key, value } of batch.writes) {
      if (!this.families.has(family)) this.families.set(family, new Map());
      if (value === undefined) this.families.get(family).delete(key);
      else this.families.get(family).set(key, String(value));
    }
  }

  cutPower() {
    const kept = this.#batches.slice(0, Math.max(0, this.#batches.length - this.world.random.pick([0, 1, 3, 20])));
    this.families = new Map();
    this.#batches = [];
    for (const batch of kept) this.apply(batch);
  }
}

/** Behaves as `Rocks` does, down to refusing every write after one has failed. */
class MemoryRocks {
  constructor(tables, refusesWrites, families = tables.families) {
    Object.assign(this, { tables, refusesWrites, families });
  }

  snapshot() {
    const copy = [...this.families].map(([name, cells]) => [name, new Map(cells)]);
    return new MemoryRocks(this.tables, true, new Map(copy));
  }

  getMany(wanted) {
    return this.#later(() => wanted.map(({ family, key }) => this.families.get(family)?.get(key)));
  }

  scan(family, { lower, upper }, reverse, limit) {
    return this.#later(() =>
      [...(this.families.get(family) ?? [])]
        .filter(([key]) => compareCodePoints(key, lower) >= 0 && compareCodePoints(key, upper) < 0)
        .sort(([a], [b]) => (reverse ? compareCodePoints(b, a) : compareCodePoints(a, b)))
        .slice(0, limit),
    );
  }

  write(cells, cleared = []) {
    const writes = [...cells];
    return this.#later(() => {
      this.refusesWrites ||= this.tables.disk?.isFull;
      if (this.refusesWrites) throw noSpace();
      this.tables.apply({ writes, cleared });
    });
  }

  async persist() {}
  async compact() {}
  async close() {}

  /** The work happens at some moment between the call and its answer, as on another thread. */
  async #later(work) {
    const { scheduler, random } = this.tables.world;
    const isEarly = random.chance(0.5);
    const result = isEarly && work();
    await scheduler.sleep(random.fraction() * (random.chance(0.02) ? 20 : 0.3));
    return isEarly ? result : work();
  }
}

/** Opening RocksDB costs more than the rest of a seed, and its threads would decide the order of events. */
export function replaceRocks() {
  Rocks.open = async (_folder, _families, readOnly) => {
    const { tables } = Scheduler.current.owner;
    if (tables.disk?.isFull && !readOnly) throw noSpace();
    return new MemoryRocks(tables, readOnly);
  };
}
