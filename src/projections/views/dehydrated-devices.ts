import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface DehydratedDevice {
  readonly deviceId: string;
  readonly dataJson: string;
  /** Of the record that holds the data. */
  readonly position: number;
}

export const dehydratedDevices = new Column<[userId: string], DehydratedDevice>('dehydrated_devices', {
  cacheBytes: 0,
});

export const dehydratedDevicesView = defineView({
  name: 'dehydrated_devices',
  version: 1,
  columns: [dehydratedDevices],
  records: ['DeviceDehydrated', 'DeviceRemoved'],
  async fold({ type, body: { userId, deviceId }, erasable: dataJson = '{}', position }, draft) {
    if (type === 'DeviceDehydrated') draft.put(dehydratedDevices, [userId], { deviceId, dataJson, position });
    else if ((await draft.get(dehydratedDevices, [userId]))?.deviceId === deviceId)
      draft.delete(dehydratedDevices, [userId]);
  },
});
