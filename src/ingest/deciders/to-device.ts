import { newRecord } from '../../log/record.js';
import { inbox } from '../../projections/views/to-device.js';
import { defineCommand } from '../command.js';

export const clearInbox = defineCommand(
  'to_device.clear',
  async (decision, input: { userId: string; deviceId: string; through: number }) => {
    const { userId, deviceId, through } = input;
    await decision.lock(`inbox ${userId} ${deviceId}`);
    const cells = await decision.views.scan(inbox, {
      prefix: [userId, deviceId],
      through: [userId, deviceId, through],
    });
    const releases = cells.map(({ key }) => key[2]);
    const last = releases.at(-1);
    if (last) decision.append(newRecord('ToDeviceCleared', { userId, deviceId, through: last }, { releases }));
  },
);
