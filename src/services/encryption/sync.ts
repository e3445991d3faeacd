import { clearInbox } from '../../ingest/deciders/to-device.js';
import type { LogRecord } from '../../log/record.js';
import type { JsonObject } from '../../matrix/json.js';
import { changesKeys } from '../../projections/views/device-lists.js';
import { countKeys, type KeyCounts, keyCounts, NO_STOCK } from '../../projections/views/one-time-keys.js';
import { inbox, inboxSummaries } from '../../projections/views/to-device.js';
import type { Homeserver } from '../context/homeserver.js';
import { SharedRooms } from './shared-rooms.js';

export { deviceListChanges } from './device-lists.js';

const MESSAGES_PER_SYNC = 100;
const NO_KEYS = countKeys(NO_STOCK);

interface Device {
  readonly userId: string;
  readonly deviceId: string;
}

export interface ToDeviceBatch {
  readonly events: JsonObject[];
  /** For the next token. It is short of `through` when more messages wait. */
  readonly position: number;
}

/** Acknowledges a device's messages up to `since`, which is 0 without a token, and gives the next ones. */
export async function toDeviceMessages(
  server: Homeserver,
  { userId, deviceId }: Device,
  since: number,
  through: number,
  limit = MESSAGES_PER_SYNC,
): Promise<ToDeviceBatch> {
  const summary = await server.views.get(inboxSummaries, [userId, deviceId]);
  // A token from beyond the end of the log was given out before a restore, and says nothing of these messages.
  const after = since > server.views.position ? 0 : since;
  if (summary && summary.first <= after) {
    // Syncing carries on while the log takes no writes, and a later sync acknowledges them.
    await server
      .submit(clearInbox, { userId, deviceId, through: after })
      .catch((err: unknown) => server.logger.debug({ err }, 'To-device messages stay unacknowledged'));
  }
  if (!summary || summary.last <= after) return { events: [], position: through };
  const size = Math.max(1, Math.min(limit, MESSAGES_PER_SYNC));
  const cells = await server.views.scan(inbox, {
    from: [userId, deviceId, Math.max(summary.first, after + 1)],
    through: [userId, deviceId, through],
    limit: size,
  });
  return { events: cells.map(({ value }) => value), position: cells[size - 1]?.key[2] ?? through };
}

/** For `device_one_time_keys_count` and `device_unused_fallback_key_types`. */
export async function deviceKeyCounts(server: Homeserver, { userId, deviceId }: Device): Promise<KeyCounts> {
  return (await server.views.get(keyCounts, [userId, deviceId])) ?? NO_KEYS;
}

export interface Woken {
  readonly userId: string;
  /** Set when only this device has news. */
  readonly deviceId?: string;
  /** Set when the members of these rooms have news too. */
  readonly roomIds?: Promise<ReadonlySet<string>>;
}

/** Whose syncs a record gives something to say about encryption. Joins and leaves wake their room anyway. */
export function wokenByEncryption(server: Homeserver, record: LogRecord): Woken | undefined {
  if (record.type === 'ToDeviceQueued' || record.type === 'OneTimeKeyClaimed')
    return { userId: record.body.userId, deviceId: record.body.deviceId };
  if (record.type === 'MasterKeySigned') return { userId: record.body.userId };
  if (!changesKeys(record)) return undefined;
  const { userId } = record.body;
  // A tick later, when every listener has heard of the joins in this batch.
  const reading = Promise.resolve().then(() =>
    server.service(SharedRooms)[server.isLocal(userId) ? 'of' : 'possiblyOf'](userId),
  );
  return { userId, roomIds: reading.catch(() => new Set()) };
}
