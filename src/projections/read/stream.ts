import type { Reader } from '../../store/reader.js';
import {
  STREAM_CHUNK_EVENTS,
  type StreamChunk,
  type StreamTail,
  streamChunks,
  streamTails,
} from '../views/room-events.js';

const EMPTY: StreamChunk = { positions: [], depths: [] };

/** The positions of a room's accepted events in the order of the log, which is the order that sync delivers. */
export class RoomStream {
  private constructor(
    readonly views: Reader,
    readonly roomId: string,
    readonly tail: StreamTail | undefined,
  ) {}

  static async open(views: Reader, roomId: string): Promise<RoomStream> {
    return new RoomStream(views, roomId, await views.get(streamTails, [roomId]));
  }

  /** 0 in a room with no events. */
  get lastPosition(): number {
    return this.tail?.positions.at(-1) ?? 0;
  }

  /** As `countThrough`, if the position is recent enough for the tail to tell. */
  countInTail(position: number): number | undefined {
    const { positions = [], chunks = 0 } = this.tail ?? {};
    let count = positions.length;
    while (count > 0 && (positions[count - 1] as number) > position) count--;
    return count > 0 || chunks === 0 ? chunks * STREAM_CHUNK_EVENTS + count : undefined;
  }

  /** How many events there are up to and including a position. */
  async countThrough(position: number): Promise<number> {
    const recent = this.countInTail(position);
    if (recent !== undefined) return recent;
    let low = 0;
    let high = this.tail?.chunks ?? 0;
    // Most positions asked for are recent, so the search starts at the tail and widens.
    for (let step = 0; low < high; step = step * 2 + 1) {
      const probe = Math.max(high - step, (low + high + 1) >> 1);
      if (((await this.#chunk(probe)).positions[0] as number) <= position) low = probe;
      else high = probe - 1;
    }
    const { positions } = await this.#chunk(low);
    return low * STREAM_CHUNK_EVENTS + positions.findLastIndex((other) => other <= position) + 1;
  }

  /** The positions of the events numbered from `start` up to but not including `end`, oldest first. */
  async slice(start: number, end: number): Promise<number[]> {
    const first = Math.floor(Math.max(0, start) / STREAM_CHUNK_EVENTS);
    const last = Math.min(Math.floor((end - 1) / STREAM_CHUNK_EVENTS), this.tail?.chunks ?? 0);
    const positions: number[] = [];
    const loads: Promise<StreamChunk>[] = [];
    for (let index = first; index <= last; index++) loads.push(this.#chunk(index));
    for (const chunk of await Promise.all(loads)) positions.push(...chunk.positions);
    const offset = first * STREAM_CHUNK_EVENTS;
    return positions.slice(Math.max(0, start) - offset, Math.max(0, end - offset));
  }

  /** The last events that are after one position and not after another, oldest first. */
  async latest(limit: number, through: number, after = 0): Promise<number[]> {
    const end = await this.countThrough(through);
    return (await this.slice(end - limit, end)).filter((position) => position > after);
  }

  /** The greatest depth among the events up to a position, or -1 if there are none. */
  async depthThrough(position: number): Promise<number> {
    const index = (await this.countThrough(position)) - 1;
    if (index < 0) return -1;
    return (await this.#chunk(Math.floor(index / STREAM_CHUNK_EVENTS))).depths[index % STREAM_CHUNK_EVENTS] as number;
  }

  async #chunk(index: number): Promise<StreamChunk> {
    if (index === this.tail?.chunks) return this.tail;
    return (this.tail && (await this.views.get(streamChunks, [this.roomId, index]))) ?? EMPTY;
  }
}
