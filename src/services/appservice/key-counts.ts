import type { LogRecord } from '../../log/record.js';
import { asString, setOwn } from '../../matrix/json.js';
import { devices } from '../../projections/views/accounts.js';
import { keyCounts } from '../../projections/views/one-time-keys.js';
import { roomJoined } from '../../projections/views/room-joined.js';
import { scanAll } from '../../store/reader.js';
import type { Homeserver } from '../context/homeserver.js';
import { SharedRooms } from '../encryption/shared-rooms.js';
import { deviceKeyCounts } from '../encryption/sync.js';
import type { AppService } from './app-service.js';
import type { Item, KeyReport, UserItem } from './transaction.js';

const MAX_BYSTANDERS = 500;

/** Tells a service how many one-time keys its devices have left. */
export class KeyCounter {
  /** The service's users that have uploaded keys. Most bridges have one, among thousands that have not. */
  readonly #keyed = new Set<string>();

  private constructor(
    readonly server: Homeserver,
    readonly service: AppService,
  ) {}

  static async open(server: Homeserver, service: AppService): Promise<KeyCounter> {
    const counter = new KeyCounter(server, service);
    for await (const { key } of scanAll(server.views, keyCounts)) counter.#note(key[0]);
    return counter;
  }

  /** A claim is told at once, so that a service refills its keys even if no message follows. */
  itemsFor({ type, body }: LogRecord): UserItem[] {
    if (type === 'OneTimeKeysAdded') this.#note(body.userId);
    if (type === 'OneTimeKeysDiscarded') return [...this.#keyed].map((userId) => ({ list: 'counts', userId }));
    const isOwnClaim = type === 'OneTimeKeyClaimed' && this.service.hasUser(body.userId);
    return isOwnClaim ? [{ list: 'counts', userId: body.userId }] : [];
  }

  /** The present counts of the service's own user, and of its users whom the items concern. */
  async report(items: readonly Item[]): Promise<KeyReport | undefined> {
    const { server, service } = this;
    const named = items.flatMap((item) => ('userId' in item ? [item.userId] : []));
    const addressed = items.flatMap((item) => (item.list === 'to_device' ? [item.userId] : []));
    const keyed = named.filter((userId) => this.#keyed.has(userId));
    const report: KeyReport = { oneTime: {}, unusedFallbacks: {} };
    for (const userId of new Set([service.senderId, ...addressed, ...keyed, ...(await this.#bystanders(items))])) {
      for await (const { key } of scanAll(server.views, devices, { prefix: [userId] })) {
        const { oneTime, unusedFallbacks } = await deviceKeyCounts(server, { userId, deviceId: key[1] });
        setOwn(report.oneTime[userId] ?? setOwn(report.oneTime, userId, {}), key[1], oneTime);
        setOwn(report.unusedFallbacks[userId] ?? setOwn(report.unusedFallbacks, userId, {}), key[1], [
          ...unusedFallbacks,
        ]);
      }
    }
    return Object.keys(report.oneTime).length > 0 ? report : undefined;
  }

  #note(userId: string): void {
    if (this.service.hasUser(userId)) this.#keyed.add(userId);
  }

  /** Those in the rooms that the items are about. matrix-bot-sdk hands device lists only to users that are counted. */
  async #bystanders(items: readonly Item[]): Promise<Set<string>> {
    const { server } = this;
    const found = new Set<string>();
    if (this.#keyed.size === Number(this.#keyed.has(this.service.senderId))) return found;
    const roomIds = new Set<string | undefined>();
    for (const item of items) {
      if (item.list === 'events' || item.list === 'ephemeral') roomIds.add(asString(item.event.room_id));
      if (item.list === 'changed') for (const id of await server.service(SharedRooms).of(item.userId)) roomIds.add(id);
    }
    for (const roomId of [...roomIds].filter((id) => id !== undefined)) {
      for await (const { key } of scanAll(server.views, roomJoined, { prefix: [roomId, server.serverName] })) {
        if (this.#keyed.has(key[2]) && found.add(key[2]).size >= MAX_BYSTANDERS) return found;
      }
    }
    return found;
  }
}
