import { statSync, truncateSync, writeSync } from 'node:fs';

const SECTOR_BYTES = 512;

const failure = (code, text) => Object.assign(new Error(`${code}: ${text}`), { code });
export const noSpace = () => failure('ENOSPC', 'No space left on device');

/** The disk under one server's log. The files are real, and this knows how much of each a power cut would leave. */
export class SimulatedDisk {
  isFull = false;
  /** Says that it has flushed, and has not. */
  lies = false;
  /** What happens to the next write or flush: `torn write` or `failed flush`. */
  nextFault;
  /** Called in the middle of a flush, once. */
  duringFlush;
  /** By path: how many leading bytes are durable, and where the bytes begin that the next flush takes. */
  #files = new Map();

  constructor(world) {
    this.world = world;
  }

  write(fd, bytes, offset) {
    const { random } = this.world;
    const file = this.#fileOf(fd);
    const size = statSync(file.path).size;
    file.durable = Math.min(file.durable, size);
    file.dirtyFrom = Math.min(file.dirtyFrom, offset);
    const isTorn = this.#strikes('torn write');
    const lacksRoom = this.isFull && offset + bytes.length > size;
    const isShort = isTorn || lacksRoom || random.chance(0.05);
    const written = writeSync(fd, bytes, 0, isShort ? random.below(bytes.length) : bytes.length, offset);
    if (isTorn) throw failure('EIO', 'Input/output error');
    if (lacksRoom) throw noSpace();
    return written;
  }

  async sync(fd) {
    const { scheduler, random } = this.world;
    const file = this.#fileOf(fd);
    this.duringFlush?.();
    this.duringFlush = undefined;
    await scheduler.sleep(0.1 + random.fraction() * 4);
    // As on Linux, the pages of a failed flush count as clean, and no later flush writes them.
    const { dirtyFrom } = file;
    file.dirtyFrom = Number.POSITIVE_INFINITY;
    if (this.#strikes('failed flush')) throw failure('EIO', 'Input/output error');
    if (dirtyFrom <= file.durable && !this.lies) file.durable = statSync(file.path).size;
  }

  /** Of what was not durable, some beginning stays. The rest is gone, or reads as zeros from a sector's start on. */
  cutPower() {
    const { random } = this.world;
    for (const file of this.#files.values()) {
      const { size } = statSync(file.path);
      if (size > file.durable) {
        const kept =
          file.durable + (this.lies ? 0 : random.pick([0, size - file.durable, random.below(size - file.durable)]));
        const leavesZeros = random.chance(0.3);
        truncateSync(file.path, leavesZeros ? Math.max(file.durable, kept - (kept % SECTOR_BYTES)) : kept);
        if (leavesZeros) truncateSync(file.path, size);
        this.world.note('unflushed bytes cut', size - kept);
      }
      Object.assign(file, { durable: statSync(file.path).size, dirtyFrom: Number.POSITIVE_INFINITY });
    }
  }

  #strikes(fault) {
    if (this.nextFault !== fault) return false;
    this.nextFault = undefined;
    this.world.note(fault);
    return true;
  }

  #fileOf(fd) {
    const path = this.world.scheduler.owner.files.get(fd);
    if (!this.#files.has(path)) this.#files.set(path, { path, durable: 0, dirtyFrom: Number.POSITIVE_INFINITY });
    return this.#files.get(path);
  }
}
