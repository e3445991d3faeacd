import { noteRemoteKeyChange } from '../../../ingest/deciders/device-lists.js';
import { updateRemoteDevices } from '../../../ingest/deciders/remote-devices.js';
import { type Addressed, sendToDevice } from '../../../ingest/deciders/to-device.js';
import { stringifyJson } from '../../../matrix/canonical-json.js';
import { saysNothing } from '../../../matrix/device-list.js';
import { MatrixError } from '../../../matrix/errors.js';
import { isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asObject, isObject, type JsonObject } from '../../../matrix/json.js';
import { partialRoomsOf } from '../../../projections/read/partial-state.js';
import type { Homeserver } from '../../../services/context/homeserver.js';
import { RemoteDevices } from '../../../services/encryption/remote-devices.js';
import { SharedRooms } from '../../../services/encryption/shared-rooms.js';
import { EduHandler } from '../edu-handler.js';

const keysChanged = (kind: 'device' | 'signing') => async (server: Homeserver, origin: string, content: JsonObject) => {
  const { user_id: userId } = content;
  if (!isUserId(userId) || serverOf(userId) !== origin || saysNothing(content)) return;
  if (!(await server.service(SharedRooms).isKnown(userId))) {
    // No list is kept for a user whose membership has not arrived, but clients may have asked for their keys.
    if ((await partialRoomsOf(server.views, userId)).length > 0) await server.submit(noteRemoteKeyChange, { userId });
    return;
  }
  await server.submit(updateRemoteDevices, { userId, kind, contentJson: stringifyJson(content) }).catch((error) => {
    // A writer of the first release lacks that command.
    if (!(error instanceof MatrixError) || error.status !== 503) throw error;
    return server.submit(noteRemoteKeyChange, { userId });
  });
  server.service(RemoteDevices).resync(userId);
};

export const deviceListUpdate = new EduHandler('m.device_list_update', keysChanged('device'));
export const signingKeyUpdate = new EduHandler('m.signing_key_update', keysChanged('signing'));

export const directToDevice = new EduHandler('m.direct_to_device', async (server, origin, content) => {
  const { sender, type, message_id: messageId } = content;
  if (!isUserId(sender) || serverOf(sender) !== origin || typeof type !== 'string' || typeof messageId !== 'string')
    return;
  const messages: Addressed[] = [];
  for (const [userId, byDevice] of Object.entries(asObject(content.messages) ?? {})) {
    if (!isUserId(userId) || !server.isLocal(userId)) continue;
    for (const [deviceId, message] of Object.entries(asObject(byDevice) ?? {}))
      if (isObject(message)) messages.push([userId, deviceId, message]);
  }
  if (messages.length > 0)
    await server.submit(sendToDevice, { sender, type, messages, transaction: [origin, messageId] });
});
