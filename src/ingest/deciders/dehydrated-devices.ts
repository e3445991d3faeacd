import { newRecord } from '../../log/record.js';
import { invalidParam, type MatrixError, notFound } from '../../matrix/errors.js';
import { devices } from '../../projections/views/accounts.js';
import { dehydratedDevices } from '../../projections/views/dehydrated-devices.js';
import type { ClaimableKey } from '../../projections/views/one-time-keys.js';
import { appendDeviceRemovals, assertFreeDeviceId, lockActiveAccount } from '../accounts/sessions.js';
import { defineCommand } from '../command.js';
import { checkFallbacks } from './device-keys.js';

export const noDehydratedDevice = (): MatrixError => notFound('You have no dehydrated device');

interface Dehydration {
  readonly userId: string;
  readonly deviceId: string;
  readonly displayName: string | undefined;
  readonly dataJson: string;
  readonly keysJson: string;
  readonly keys: ClaimableKey[];
  readonly fallbackKeys: ClaimableKey[];
}

/** Replaces the user's dehydrated device in one commit, so that they are never left with none, or with one that lacks keys. */
export const dehydrateDevice = defineCommand('device.dehydrate', async (decision, input: Dehydration) => {
  const { userId, deviceId, displayName, dataJson, keysJson, keys, fallbackKeys } = input;
  checkFallbacks(fallbackKeys);
  await lockActiveAccount(decision, userId);
  const before = await decision.views.get(dehydratedDevices, [userId]);
  // Otherwise this would be a way to remove a device without a password.
  if (before?.deviceId !== deviceId && (await decision.views.get(devices, [userId, deviceId]))) {
    throw invalidParam('Another of your devices has that ID');
  }
  await assertFreeDeviceId(decision, userId, deviceId);
  if (before) await appendDeviceRemovals(decision, userId, [before.deviceId]);
  decision.append(newRecord('DeviceSet', { userId, deviceId }, { erasable: displayName || undefined }));
  decision.append(newRecord('DeviceDehydrated', { userId, deviceId }, { erasable: dataJson }));
  decision.append(newRecord('DeviceKeysSet', { userId, deviceId, keysJson }));
  decision.append(newRecord('OneTimeKeysAdded', { userId, deviceId, keys, fallbackKeys }));
});

/** Returns the device's ID. */
export const removeDehydratedDevice = defineCommand(
  'device.remove-dehydrated',
  async (decision, { userId }: { userId: string }) => {
    await lockActiveAccount(decision, userId);
    const device = await decision.views.get(dehydratedDevices, [userId]);
    if (!device) throw noDehydratedDevice();
    await appendDeviceRemovals(decision, userId, [device.deviceId]);
    return device.deviceId;
  },
);
