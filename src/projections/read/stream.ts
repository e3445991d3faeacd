import type { Reader } from '../../store/reader.js';
import { EMPTY_LIST, type ListTail } from '../chunked-list.js';
import { roomStreams, type StreamEntry, type StreamTail, streamTails } from '../views/room-events.js';

/** The positions of a room's accepted events in the order of the log, which is the order that sync delivers. */
export class RoomStream {
  readonly #end: ListTail<StreamEntry>;

  private constructor(
    readonly views: Reader,
    readonly roomId: string,
    readonly tail: StreamTail | undefined,
  ) {
    this.#end = tail ?? EMPTY_LIST;
  }

  static async open(views: Reader, roomId: string): Promise<RoomStream> {
    return new RoomStream(views, roomId, await views.get(streamTails, [roomId]));
  }

  /** 0 in a room with no events. */
  get lastPosition(): number {
    return this.#end.entries.at(-1)?.[0] ?? 0;
  }

  /** Whether an event or a mending has come after a position. */
  hasChangedAfter(position: number): boolean {
    return this.lastPosition > position || (this.tail?.mendedAt?.at(-1) ?? 0) > position;
  }

  /** The last mending up to a position, or 0. */
  mendedThrough(position: number): number {
    return this.tail?.mendedAt?.findLast((at) => at <= position) ?? 0;
  }

  /** The last event or mending up to a position, or 0. Its states hold the room's present state as it was then. */
  async lastChangeThrough(position: number): Promise<number> {
    const last =
      this.#end.entries.findLast((entry) => entry[0] <= position)?.[0] ?? (await this.latest(1, position))[0];
    return Math.max(last ?? 0, this.mendedThrough(position));
  }

  /** As `countThrough`, if the position is recent enough for the tail to tell. */
  countInTail(position: number): number | undefined {
    return roomStreams.countInTail(this.#end, position);
  }

  /** How many events there are up to and including a position. */
  countThrough(position: number): Promise<number> {
    return roomStreams.countThrough(this.views, this.roomId, this.#end, position);
  }

  /** The positions of the events numbered from `start` up to but not including `end`, oldest first. */
  async slice(start: number, end: number): Promise<number[]> {
    return (await roomStreams.slice(this.views, this.roomId, this.#end, start, end)).map((entry) => entry[0]);
  }

  /** The last events that are after one position and not after another, oldest first. */
  async latest(limit: number, through: number, after = 0): Promise<number[]> {
    const end = await this.countThrough(through);
    return (await this.slice(end - limit, end)).filter((position) => position > after);
  }

  /** The greatest depth among the events up to a position, or -1 if there are none. */
  async depthThrough(position: number): Promise<number> {
    const found = await roomStreams.locate(this.views, this.roomId, this.#end, position);
    return found?.entries.findLast((entry) => entry[0] <= position)?.[1] ?? -1;
  }
}
