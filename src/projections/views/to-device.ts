import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { scanAll } from '../../store/reader.js';
import { Leftovers } from '../leftovers.js';
import { defineView } from '../view.js';

type DeviceKey = [userId: string, deviceId: string];

export const inbox = new Column<[...DeviceKey, position: number], JsonObject>('to_device', { cacheBytes: 0 });

export interface InboxSummary {
  readonly count: number;
  /** The positions of the oldest and the newest message. */
  readonly first: number;
  readonly last: number;
}

/** A device with no messages has no cell. */
export const inboxSummaries = new Column<DeviceKey, InboxSummary>('to_device_summaries', { cacheBytes: 1024 * 1024 });
export const toDeviceTransactions = new Column<[digest: string], true>('to_device_transactions', { cacheBytes: 0 });
/** The devices that exist. A sender takes no lock on its addressees, so its message can follow a device's removal. */
const addressees = new Column<DeviceKey, true>('to_device_addressees', { cacheBytes: 256 * 1024 });
export const inboxLeftovers = new Leftovers('to_device');

/** Returns the positions of the messages that went. */
async function clear(draft: Draft, device: DeviceKey, through: number): Promise<number[]> {
  const summary = await draft.get(inboxSummaries, device);
  if (!summary) return [];
  const gone: number[] = [];
  const range = { from: [...device, summary.first], through: [...device, through] };
  for await (const { key } of scanAll(draft, inbox, range)) gone.push(key[2]);
  for (const position of gone) draft.delete(inbox, [...device, position]);
  const [next] =
    through < summary.last ? await draft.scan(inbox, { prefix: device, after: [...device, through], limit: 1 }) : [];
  if (next) draft.put(inboxSummaries, device, { ...summary, count: summary.count - gone.length, first: next.key[2] });
  else draft.delete(inboxSummaries, device);
  return gone;
}

export const toDeviceView = defineView({
  name: 'to_device',
  version: 2,
  columns: [inbox, inboxSummaries, toDeviceTransactions, addressees, inboxLeftovers],
  records: [
    'ToDeviceQueued',
    'ToDeviceCleared',
    'ToDeviceTransactionUsed',
    'DeviceSet',
    'DeviceRemoved',
    'LeftoversReleased',
  ],
  prefetch(records, draft) {
    const keys = records.flatMap(({ type, body }) =>
      type === 'ToDeviceQueued' ? [[body.userId, body.deviceId] as const] : [],
    );
    return Promise.all([draft.getMany(inboxSummaries, keys), draft.getMany(addressees, keys)]);
  },
  async fold(record, draft) {
    if (record.type === 'LeftoversReleased') return inboxLeftovers.fold(record, draft);
    if (record.type === 'ToDeviceTransactionUsed') return draft.put(toDeviceTransactions, [record.body.digest], true);
    const { position } = record;
    const device: DeviceKey = [record.body.userId, record.body.deviceId];
    if (record.type === 'DeviceSet') return draft.put(addressees, device, true);
    if (record.type === 'ToDeviceQueued') {
      if (!(await draft.get(addressees, device))) return inboxLeftovers.add(draft, position);
      const { count, first } = (await draft.get(inboxSummaries, device)) ?? { count: 0, first: position };
      draft.insert(inbox, [...device, position], parseJson(record.erasable ?? '{}') as JsonObject);
      draft.put(inboxSummaries, device, { count: count + 1, first, last: position });
    } else if (record.type === 'ToDeviceCleared') await clear(draft, device, record.body.through);
    else {
      draft.delete(addressees, device);
      for (const gone of await clear(draft, device, position)) inboxLeftovers.add(draft, gone);
    }
  },
});
