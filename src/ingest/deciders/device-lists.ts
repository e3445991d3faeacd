import { newRecord } from '../../log/record.js';
import type { JsonObject } from '../../matrix/json.js';
import { devices } from '../../projections/views/accounts.js';
import { crossSigningKeys, deviceKeys, deviceListStreams } from '../../projections/views/device-keys.js';
import { defineCommand } from '../command.js';
import { queueEdu } from '../edu-outbox.js';
import type { FollowerPlace } from './followers.js';

export const noteRemoteKeyChange = defineCommand('device_list.note', async (decision, input: { userId: string }) => {
  await decision.lock(input.userId);
  decision.append(newRecord('RemoteKeysChanged', input));
});

export interface Announcement {
  readonly userId: string;
  readonly destinations: readonly string[];
  readonly deviceIds: readonly string[];
  readonly signingKeys: boolean;
}

/** Tells other servers of the present state of a user's devices. One that has missed an update sees a gap. */
export const announceDevices = defineCommand(
  'device_list.announce',
  async (
    decision,
    { userId, destinations, deviceIds, signingKeys, cursor }: Announcement & { cursor: FollowerPlace },
  ) => {
    const { views } = decision;
    await decision.lock(userId);
    let streamId = (await views.get(deviceListStreams, [userId])) ?? 0;
    for (const deviceId of deviceIds) {
      const key = [userId, deviceId] as const;
      const [device, keys] = await Promise.all([views.get(devices, key), views.get(deviceKeys, key)]);
      // The first follows the list that `/user/devices` gives as 0. An empty `prev_id` would ask for a new fetch.
      const prev_id = [streamId];
      const name = decision.settings.allow_device_name_lookup_over_federation ? device?.displayName : undefined;
      const state: JsonObject = device ? { device_display_name: name, keys } : { deleted: true };
      const update = { user_id: userId, device_id: deviceId, stream_id: ++streamId, prev_id, ...state };
      queueEdu(decision, destinations, 'm.device_list_update', update);
      decision.append(newRecord('DeviceListAnnounced', { userId, streamId }));
      decision.commit();
    }
    const keys = signingKeys ? await views.get(crossSigningKeys, [userId]) : undefined;
    if (keys) {
      const update = { user_id: userId, master_key: keys.master, self_signing_key: keys.self_signing };
      queueEdu(decision, destinations, 'm.signing_key_update', update);
    }
    decision.append(newRecord('FollowerAdvanced', cursor));
  },
);
