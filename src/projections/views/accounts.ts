import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface Account {
  readonly createdMs: number;
  readonly admin: boolean;
  readonly guest: boolean;
  readonly appServiceId?: string | undefined;
  readonly deactivated?: true | undefined;
  /** Deactivated with a request that the user's messages be hidden from those who join later. */
  readonly erased?: true | undefined;
}

export interface Device {
  readonly displayName?: string | undefined;
  /** Of the record that holds the display name. */
  readonly position: number;
}

export interface AccessToken {
  readonly userId: string;
  readonly deviceId: string;
}

export const accounts = new Column<[userId: string], Account>('accounts', { cacheBytes: 2 * 1024 * 1024 });
export const devices = new Column<[userId: string, deviceId: string], Device>('devices');
export const accessTokens = new Column<[tokenHash: string], AccessToken>('access_tokens', {
  cacheBytes: 3 * 1024 * 1024,
});

export const accountsView = defineView({
  name: 'accounts',
  version: 1,
  columns: [accounts, devices, accessTokens],
  records: ['AccountCreated', 'DeviceSet', 'AccessTokenIssued'],
  fold({ type, body, timeMs, position, erasable }, draft) {
    if (type === 'AccountCreated') {
      const { userId, admin, guest, appServiceId } = body;
      draft.put(accounts, [userId], { createdMs: timeMs, admin, guest, appServiceId: appServiceId || undefined });
    } else if (type === 'DeviceSet') {
      draft.put(devices, [body.userId, body.deviceId], { displayName: erasable, position });
    } else {
      draft.put(accessTokens, [body.tokenHash], { userId: body.userId, deviceId: body.deviceId });
    }
  },
});
