import { Verdict } from '../../log/generated/types.js';
import type { EventFilter } from '../../matrix/filter.js';
import type { StoredEvent } from '../stored-event.js';
import { timeline } from '../views/room-events.js';
import type { Rooms } from './rooms.js';
import { RoomStream } from './stream.js';
import { type Token, timelineToken } from './tokens.js';

export type Direction = 'b' | 'f';

/** An event's place in the order of the graph. As a bound it stands for the point just after that event. */
export interface Place {
  readonly depth: number;
  readonly position: number;
}

const LAST = Number.MAX_SAFE_INTEGER;
const START: Place = { depth: 0, position: 0 };
const END: Place = { depth: LAST, position: LAST };
/** How many of the events after a sync token are searched for one that forked from far back. */
const MAX_LATE_EVENTS = 500;

const isAfter = (a: Place, b: Place): boolean => (a.depth === b.depth ? a.position > b.position : a.depth > b.depth);

export const placeOf = ({ pdu, position }: StoredEvent): Place => ({ depth: pdu.depth, position });

interface Upper {
  readonly upper: Place;
  /** Accepted events after this position are left out. */
  readonly ceiling: number;
}

interface Lower {
  readonly lower: Place;
  /** Accepted events up to this position are left out, and so are backfilled ones up to `floorDepth`. */
  readonly floor: number;
  readonly floorDepth: number;
}

async function upperOf(rooms: Rooms, stream: RoomStream, token: Token | undefined): Promise<Upper> {
  if (!token) return { upper: END, ceiling: LAST };
  if (token.kind === 'timeline') return { upper: token, ceiling: token.ceiling ?? LAST };
  let depth = await stream.depthThrough(token.position);
  // A `prev_batch` may lie at a gap, whose events are deeper than all before it and come just before the next one.
  const count = await stream.countThrough(token.position);
  const [next] = await stream.slice(count, count + 1);
  if (next === token.position + 1 && token.extra.length === 0) {
    depth = Math.max(depth, (await rooms.eventsAt([next]))[0]?.pdu.depth ?? 0);
  }
  return { upper: depth < 0 ? START : { depth, position: LAST }, ceiling: token.position };
}

async function lowerOf(rooms: Rooms, stream: RoomStream, token: Token | undefined): Promise<Lower> {
  const floor = (token?.kind === 'stream' ? token.position : token?.floor) ?? 0;
  const floorDepth = floor === 0 ? -1 : await stream.depthThrough(floor);
  if (token?.kind !== 'stream') return { lower: token ?? START, floor, floorDepth };
  let depth = Math.max(0, floorDepth);
  if (depth <= (stream.tail?.orderedAbove ?? -1)) {
    const count = await stream.countThrough(floor);
    const later = await rooms.eventsAt(await stream.slice(count, count + MAX_LATE_EVENTS));
    depth = Math.min(depth, ...later.map(({ pdu }) => pdu.depth));
  }
  return { lower: { depth, position: 0 }, floor, floorDepth };
}

export interface Span {
  readonly dir: Direction;
  readonly from?: Token | undefined;
  readonly to?: Token | undefined;
  /** The reader left the room at this position. */
  readonly through?: number | undefined;
}

/** A stretch of a room's history between two tokens of either kind, in the order of depth and then position. */
export class History {
  private constructor(
    readonly rooms: Rooms,
    readonly stream: RoomStream,
    readonly dir: Direction,
    readonly bounds: Upper & Lower,
  ) {}

  static async open(rooms: Rooms, roomId: string, { dir, from, to, through }: Span): Promise<History> {
    const stream = await RoomStream.open(rooms.views, roomId);
    let { upper, ceiling } = await upperOf(rooms, stream, dir === 'b' ? from : to);
    if (through !== undefined && through < ceiling) {
      const last = { depth: Math.max(0, await stream.depthThrough(through)), position: LAST };
      if (isAfter(upper, last)) upper = last;
      ceiling = through;
    }
    return new History(rooms, stream, dir, {
      upper,
      ceiling,
      ...(await lowerOf(rooms, stream, dir === 'b' ? to : from)),
    });
  }

  /** The part of `holds` that needs no verdict. */
  spans(place: Place): boolean {
    return isAfter(place, this.bounds.lower) && !isAfter(place, this.bounds.upper);
  }

  holds(place: Place, verdict: Verdict): boolean {
    const { floor, floorDepth, ceiling } = this.bounds;
    if (!this.spans(place)) return false;
    return verdict === Verdict.ACCEPTED
      ? place.position > floor && place.position <= ceiling
      : place.depth > floorDepth;
  }

  /** The token from which paging back covers this stretch again. */
  get tokenAtTop(): string {
    const { upper, ceiling } = this.bounds;
    return timelineToken(upper.depth, upper.position, ceiling === LAST ? 0 : ceiling);
  }

  /** The token from which paging goes on once this event has been passed. */
  tokenPast({ depth, position }: Place): string {
    const { ceiling, floor } = this.bounds;
    if (this.dir === 'f') return timelineToken(depth, position, 0, floor);
    return timelineToken(depth, position - 1, ceiling === LAST ? 0 : ceiling);
  }

  /** Runs of events, each with the last place that was looked at. `filter` only spares loads, and may let more through. */
  async *walk(size: number, filter?: EventFilter): AsyncGenerator<{ events: StoredEvent[]; reached: Place }, void> {
    const orderedAbove = this.stream.tail?.orderedAbove ?? -1;
    let { lower, upper } = this.bounds;
    if ((this.dir === 'b' ? upper : lower).depth > orderedAbove) {
      yield* this.#walkStream(size, orderedAbove);
      if (this.dir === 'f' || lower.depth > orderedAbove) return;
      upper = { depth: orderedAbove, position: LAST };
    }
    const { roomId } = this.stream;
    const reverse = this.dir === 'b';
    while (isAfter(upper, lower)) {
      const range = { after: [roomId, lower.depth, lower.position], through: [roomId, upper.depth, upper.position] };
      const cells = await this.rooms.views.scan(timeline, { reverse, limit: size, ...range });
      const last = cells.at(-1)?.key;
      if (!last) return;
      const wanted = cells.filter(
        ({ key: [, depth, position], value: [type, sender, verdict] }) =>
          this.holds({ depth, position }, verdict) && (filter?.allowsHeader(type, sender) ?? true),
      );
      const reached = { depth: last[1], position: last[2] };
      yield { events: await this.rooms.eventsAt(wanted.map(({ key }) => key[2])), reached };
      if (cells.length < size) return;
      if (reverse) upper = { ...reached, position: reached.position - 1 };
      else lower = reached;
    }
  }

  /** The events above `orderedAbove` are the end of the stream, which is read with cached gets and no scan. */
  async *#walkStream(
    size: number,
    orderedAbove: number,
  ): AsyncGenerator<{ events: StoredEvent[]; reached: Place }, void> {
    const { lower, upper, floor, ceiling } = this.bounds;
    const isBack = this.dir === 'b';
    let index = await this.stream.countThrough(
      isBack ? Math.min(upper.position, ceiling) : Math.max(lower.position, floor),
    );
    for (; ; index += isBack ? -size : size) {
      const positions = isBack
        ? (await this.stream.slice(index - size, index)).reverse()
        : await this.stream.slice(index, index + size);
      const loaded = await this.rooms.eventsAt(positions);
      const events = loaded.filter(
        (event) => event.pdu.depth > orderedAbove && this.holds(placeOf(event), event.verdict),
      );
      const last = events.at(-1);
      if (last) yield { events, reached: placeOf(last) };
      if (!last || last !== loaded[size - 1]) return;
    }
  }
}
