import type { RemoteDevicesKept } from '../../log/generated/types.js';
import type { DeviceList } from '../../matrix/device-list.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Column } from '../../store/column.js';
import type { Reader } from '../../store/reader.js';
import { defineView } from '../view.js';

/** In place of a user ID, for a change that may concern all. */
const EVERYONE = '';

export interface KeptDevices extends Omit<RemoteDevicesKept, 'userId'> {
  readonly position: number;
  readonly timeMs: number;
}

export const keptDevices = new Column<[userId: string], KeptDevices>('remote_devices');
export const keptDeviceLists = new Column<[userId: string], DeviceList>('remote_device_lists');
const lastKeyChanges = new Column<[userId: string], number>('remote_key_changes');

/** The position at which a remote user's keys were last said to have changed, or 0. */
export async function lastKeyChange(views: Reader, userId: string): Promise<number> {
  const [own = 0, all = 0] = await views.getMany(lastKeyChanges, [[userId], [EVERYONE]]);
  return Math.max(own, all);
}

/** Whether every change that this server has heard of is in the list. */
export const isUpToDate = (kept: KeptDevices, lastChange: number): boolean => !kept.stale && lastChange < kept.position;

export const remoteDevicesView = defineView({
  name: 'remote_devices',
  version: 1,
  columns: [keptDevices, keptDeviceLists, lastKeyChanges],
  records: ['RemoteDevicesKept', 'RemoteDevicesDropped', 'RemoteKeysChanged', 'OneTimeKeysDiscarded'],
  fold({ type, body, position, timeMs, erasable = '{}' }, draft) {
    switch (type) {
      case 'RemoteDevicesKept': {
        const { userId, fetchedStreamId, streamId, askedAt, stale } = body;
        draft.put(keptDevices, [userId], { fetchedStreamId, streamId, askedAt, stale, position, timeMs });
        return draft.put(keptDeviceLists, [userId], parseJson(erasable) as unknown as DeviceList);
      }
      case 'RemoteDevicesDropped':
        draft.delete(keptDevices, [body.userId]);
        return draft.delete(keptDeviceLists, [body.userId]);
      case 'RemoteKeysChanged':
        return draft.put(lastKeyChanges, [body.userId], position);
      // The log was restored from a backup, and has lost the updates that came after that.
      case 'OneTimeKeysDiscarded':
        return draft.put(lastKeyChanges, [EVERYONE], position);
    }
  },
});
