import { LRUCache } from 'lru-cache';
import { Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { membershipOf } from '../../matrix/pdu.js';
import { splitStateSlot } from '../../matrix/state-slot.js';
import { type PduRecord, pduOf } from '../../projections/pdu-record.js';
import { roomAliases } from '../../projections/views/directory.js';
import { PRIVATE_RECEIPT } from '../../projections/views/receipts.js';
import { EMPTY_ROOT, type Root } from '../../statetree/node.js';
import type { Homeserver } from '../context/homeserver.js';
import type { AppService } from './app-service.js';
import { bridgedEvent } from './bridged-event.js';
import type { Item } from './transaction.js';

const MAX_ROOMS = 10_000;

/** What concerns one service. Membership is judged as it was at each record, however late that is delivered. */
export class Interest {
  /** How many of the service's users are joined in the state that was last asked about. The next costs only a diff. */
  readonly #joined = new LRUCache<string, { root: Root; count: number }>({ max: MAX_ROOMS });

  constructor(
    readonly server: Homeserver,
    readonly service: AppService,
  ) {}

  itemFor(record: LogRecord): Promise<Item | undefined> | Item | undefined {
    if (record.type === 'PduRecorded') return this.#event(record);
    if (!this.service.wantsEphemeral) return undefined;
    if (record.type === 'ToDeviceQueued') return this.#toDevice(record);
    return record.type === 'ReceiptSet' ? this.#receipt(record) : undefined;
  }

  /** Now, or when the log ended at a position. */
  async inRoom(roomId: string, position?: number): Promise<boolean> {
    const room = await this.server.rooms.open(roomId);
    return room !== undefined && this.#inState(roomId, (position ? await room.atPosition(position) : room).root);
  }

  async #inState(roomId: string, root: Root): Promise<boolean> {
    const { service, server } = this;
    if (service.rooms.has(roomId) || (await this.#countJoined(roomId, root)) > 0) return true;
    return (
      !service.aliases.isEmpty &&
      ((await server.views.get(roomAliases, [roomId])) ?? []).some((alias) => service.aliases.has(alias))
    );
  }

  async #countJoined(roomId: string, root: Root): Promise<number> {
    const { rooms } = this.server;
    const known = this.#joined.get(roomId) ?? { root: EMPTY_ROOT, count: 0 };
    if (known.root === root) return known.count;
    const changes = (await rooms.tree.diff(known.root, root)).filter(({ key }) => {
      const [type, userId] = splitStateSlot(key);
      return type === 'm.room.member' && this.service.hasUser(userId);
    });
    const joinedOn = async (side: 'before' | 'after'): Promise<number> => {
      const events = await rooms.events(changes.flatMap((change) => change[side] ?? []));
      return events.filter((event) => membershipOf(event) === 'join').length;
    };
    const count = known.count + (await joinedOn('after')) - (await joinedOn('before'));
    this.#joined.set(roomId, { root, count });
    return count;
  }

  async #event(record: PduRecord): Promise<Item | undefined> {
    const { rooms } = this.server;
    const { verdict, outOfBand, roomId, eventId, strippedStateJson } = record.body;
    if (verdict !== Verdict.ACCEPTED && !outOfBand) return undefined;
    const { sender, type, state_key: stateKey = '' } = pduOf(record);
    const named = this.service.hasUser(sender) || (type === 'm.room.member' && this.service.hasUser(stateKey));
    if (!named && !(await this.#inState(roomId, (await rooms.statesAt(record.position))?.present ?? EMPTY_ROOT))) {
      return undefined;
    }
    // From the view, so that what has been redacted in the meantime is not sent.
    const stored = await rooms.event(eventId);
    if (!stored) return undefined;
    return { list: 'events', event: await bridgedEvent(rooms, stored, strippedStateJson) };
  }

  /** From the log and not from the inbox, which a device that syncs may have emptied, and which drops the oldest. */
  #toDevice({ body: { userId, deviceId }, erasable, position }: LogRecord<'ToDeviceQueued'>): Item | undefined {
    if (erasable === undefined || !this.service.hasUser(userId)) return undefined;
    const event = { ...(parseJson(erasable) as JsonObject), to_user_id: userId, to_device_id: deviceId };
    return { list: 'to_device', event, userId, deviceId, position };
  }

  async #receipt({ body, position }: LogRecord<'ReceiptSet'>): Promise<Item | undefined> {
    const { roomId, userId, type, eventId, threadId, readAtMs } = body;
    if (!this.service.hasUser(userId) && (type === PRIVATE_RECEIPT || !(await this.inRoom(roomId, position)))) {
      return undefined;
    }
    const content = { [eventId]: { [type]: { [userId]: { ts: readAtMs, thread_id: threadId || undefined } } } };
    return { list: 'ephemeral', event: { type: 'm.receipt', room_id: roomId, content } };
  }
}
