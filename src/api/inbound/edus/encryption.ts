import { noteRemoteKeyChange } from '../../../ingest/deciders/device-lists.js';
import { type Addressed, sendToDevice } from '../../../ingest/deciders/to-device.js';
import { isUserId, serverOf } from '../../../matrix/identifiers.js';
import { asObject, isObject, type JsonObject } from '../../../matrix/json.js';
import type { Homeserver } from '../../../services/context/homeserver.js';
import { SharedRooms } from '../../../services/encryption/shared-rooms.js';
import { EduHandler } from '../edu-handler.js';

/** The keys themselves are fetched when a client asks, so a missed or reordered update cannot leave them stale. */
async function keysChanged(server: Homeserver, origin: string, { user_id: userId }: JsonObject): Promise<void> {
  if (!isUserId(userId) || serverOf(userId) !== origin) return;
  if (await server.service(SharedRooms).isKnown(userId)) await server.submit(noteRemoteKeyChange, { userId });
}

// Some servers send no `keys`, and mean that all of the user's devices should be fetched again.
export const deviceListUpdate = new EduHandler('m.device_list_update', keysChanged);

export const signingKeyUpdate = new EduHandler('m.signing_key_update', keysChanged);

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
