import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { stringifyJson } from '../../../matrix/canonical-json.js';
import { notFound } from '../../../matrix/errors.js';
import type { JsonObject } from '../../../matrix/json.js';
import { authEventIds, createEventIdOf, type Pdu } from '../../../matrix/pdu.js';
import type { Room } from '../../../projections/read/room.js';
import type { StoredEvent } from '../../../projections/stored-event.js';
import { inSlices } from '../../../support/slices.js';

const EVENTS_PER_PART = 250;

export async function eventOfRoom(room: Room, eventId: string): Promise<StoredEvent> {
  const event = await room.rooms.event(eventId);
  if (event?.roomId !== room.roomId) throw notFound('The room has no such event here');
  return event;
}

export async function roomBefore(room: Room, event: StoredEvent): Promise<Room> {
  const before = await room.atEvent(event, 'before');
  if (!before) throw notFound('The state at that event is not known here');
  return before;
}

/** The IDs of the events that authorise these, however indirectly. */
export async function authChainIds({ rooms, roomId }: Room, eventIds: readonly string[]): Promise<string[]> {
  const chain = new Set<string>();
  const visited = new Set(eventIds);
  const foreign = new Set<string>();
  for (let next = [...visited]; next.length > 0; ) {
    const found: string[] = [];
    await inSlices(next, async (slice) => {
      for (const event of await rooms.events(slice)) {
        // A rejected event may cite anything, and must not lead into another room.
        if (event.roomId !== roomId) foreign.add(event.eventId);
        else for (const authId of authEventIds(event.pdu)) found.push(authId);
      }
    });
    for (const authId of found) chain.add(authId);
    next = [...new Set(found)].filter((authId) => !visited.has(authId));
    for (const authId of next) visited.add(authId);
  }
  return [...chain].filter((eventId) => !foreign.has(eventId));
}

/** As `authChainIds`, with the create event also where the room ID stands in for it. */
export async function fullAuthChainIds(room: Room, eventIds: readonly string[]): Promise<string[]> {
  const chain = await authChainIds(room, eventIds);
  return room.version.hashedRoomId ? [...new Set([createEventIdOf(room.roomId), ...chain])] : chain;
}

interface PduLists {
  /** The object's other members, of which there must be one. */
  readonly fields: JsonObject;
  readonly lists: Readonly<Record<string, readonly string[]>>;
  readonly show?: ((event: StoredEvent) => Promise<Pdu>) | undefined;
  /** The first versions of some routes answer with a list of the status and the object. */
  readonly wrapped?: boolean;
}

async function* jsonParts(room: Room, { fields, lists, show, wrapped }: PduLists): AsyncGenerator<string> {
  yield (wrapped ? '[200,' : '') + stringifyJson(fields).slice(0, -1);
  for (const [name, eventIds] of Object.entries(lists)) {
    yield `,"${name}":[`;
    let separator = '';
    for (let start = 0; start < eventIds.length; start += EVENTS_PER_PART) {
      let text = '';
      for (const event of await room.rooms.events(eventIds.slice(start, start + EVENTS_PER_PART))) {
        text += separator + stringifyJson(show ? await show(event) : event.pdu);
        separator = ',';
      }
      yield text;
      await setImmediate();
    }
    yield ']';
  }
  yield wrapped ? '}]' : '}';
}

/** A JSON object with lists of PDUs, made a part at a time so that a large room stalls nothing. */
export const streamPdus = (room: Room, answer: PduLists): Readable =>
  Readable.from(jsonParts(room, answer), { objectMode: false });
