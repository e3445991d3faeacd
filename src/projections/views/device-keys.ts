import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface CrossSigningKeys {
  readonly master?: JsonObject | undefined;
  readonly self_signing?: JsonObject | undefined;
  readonly user_signing?: JsonObject | undefined;
}

export interface MasterKeySignature {
  readonly masterKey: string;
  readonly keyId: string;
  readonly signature: string;
}

/** Of local users. */
export const deviceKeys = new Column<[userId: string, deviceId: string], JsonObject>('device_keys');
export const crossSigningKeys = new Column<[userId: string], CrossSigningKeys>('cross_signing_keys');
export const masterKeySignatures = new Column<[signer: string, target: string], MasterKeySignature>(
  'master_key_signatures',
);
/** The last `stream_id` that other servers were given. */
export const deviceListStreams = new Column<[userId: string], number>('device_list_streams');

const keyFrom = (json: string): JsonObject | undefined => (json ? (parseJson(json) as JsonObject) : undefined);

export const deviceKeysView = defineView({
  name: 'device_keys',
  version: 1,
  columns: [deviceKeys, crossSigningKeys, masterKeySignatures, deviceListStreams],
  records: [
    'DeviceKeysSet',
    'DeviceRemoved',
    'CrossSigningKeysSet',
    'MasterKeySigned',
    'DeviceListAnnounced',
    'AccountDeactivated',
  ],
  fold({ type, body }, draft) {
    switch (type) {
      case 'DeviceKeysSet':
        return draft.put(deviceKeys, [body.userId, body.deviceId], parseJson(body.keysJson) as JsonObject);
      case 'DeviceRemoved':
        return draft.delete(deviceKeys, [body.userId, body.deviceId]);
      case 'CrossSigningKeysSet':
        return draft.put(crossSigningKeys, [body.userId], {
          master: keyFrom(body.masterJson),
          self_signing: keyFrom(body.selfSigningJson),
          user_signing: keyFrom(body.userSigningJson),
        });
      case 'MasterKeySigned': {
        const { userId, targetUserId, masterKey, keyId, signature } = body;
        return draft.put(masterKeySignatures, [userId, targetUserId], { masterKey, keyId, signature });
      }
      case 'DeviceListAnnounced':
        return draft.put(deviceListStreams, [body.userId], body.streamId);
      case 'AccountDeactivated':
        draft.delete(crossSigningKeys, [body.userId]);
        return draft.deleteRange(masterKeySignatures, { prefix: [body.userId] });
    }
  },
});
