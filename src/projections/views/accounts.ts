import type { LogRecord } from '../../log/record.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { defineView } from '../view.js';

export interface Account {
  readonly createdMs: number;
  readonly admin: boolean;
  readonly guest: boolean;
  readonly appServiceId?: string | undefined;
  readonly userType?: string | undefined;
  readonly locked?: true | undefined;
  readonly suspended?: true | undefined;
  readonly deactivated?: true | undefined;
  /** Deactivated with a request that the user's messages be hidden from those who join later. */
  readonly erased?: true | undefined;
}

export interface Device {
  readonly displayName?: string | undefined;
  /** Of the record that holds the display name. */
  readonly position: number;
}

export interface Sighting {
  readonly ip?: string | undefined;
  readonly userAgent?: string | undefined;
}

export interface Administrators {
  readonly count: number;
  /** Of the record that last changed the count. */
  readonly position: number;
}

export const NO_ADMINISTRATORS: Administrators = { count: 0, position: 0 };

export const accounts = new Column<[userId: string], Account>('accounts', { cacheBytes: 2 * 1024 * 1024 });
export const passwords = new Column<[userId: string], { hash: string | undefined; position: number }>('passwords');
export const devices = new Column<[userId: string, deviceId: string], Device>('devices');
export const sightings = new Column<
  [userId: string, deviceId: string],
  Sighting & { readonly timeMs: number; readonly position: number }
>('device_sightings');
/** Of the accounts that are not deactivated. */
export const administrators = new Column<['all'], Administrators>('administrators');
/** Deactivated accounts that may still be in rooms. */
export const departing = new Column<[userId: string], true>('departing_accounts');

type AccountRecord = LogRecord<'AccountCreated' | 'AccountFlagsSet' | 'AccountDeactivated' | 'AccountReactivated'>;

function evolve(before: Account | undefined, { type, body, timeMs }: AccountRecord): Account | undefined {
  if (type === 'AccountCreated') {
    return { createdMs: timeMs, admin: body.admin, guest: body.guest, appServiceId: body.appServiceId || undefined };
  }
  if (!before) return undefined;
  const flags = type === 'AccountFlagsSet' ? body : before;
  const end = type === 'AccountFlagsSet' ? before : undefined;
  // Members are listed in one order, so that a cell's text does not depend on whether it came from the cache.
  return {
    createdMs: before.createdMs,
    admin: flags.admin,
    guest: flags.guest,
    appServiceId: before.appServiceId,
    userType: flags.userType || undefined,
    locked: flags.locked || undefined,
    suspended: flags.suspended || undefined,
    deactivated: type === 'AccountDeactivated' || end?.deactivated,
    erased: type === 'AccountDeactivated' ? body.erase || before.erased : end?.erased,
  };
}

const administers = (account: Account | undefined): number => Number(account?.admin === true && !account.deactivated);

async function foldAccount(record: AccountRecord, draft: Draft): Promise<void> {
  const key = [record.body.userId] as const;
  const before = record.type === 'AccountCreated' ? undefined : await draft.get(accounts, key);
  const after = evolve(before, record);
  if (!after) return;
  draft.put(accounts, key, after);
  if (record.type === 'AccountReactivated') draft.delete(departing, key);
  if (record.type === 'AccountDeactivated') {
    draft.delete(passwords, key);
    draft.put(departing, key, true);
  }
  const gain = administers(after) - administers(before);
  if (gain === 0) return;
  const { count } = (await draft.get(administrators, ['all'])) ?? NO_ADMINISTRATORS;
  draft.put(administrators, ['all'], { count: count + gain, position: record.position });
}

export const accountsView = defineView({
  name: 'accounts',
  version: 2,
  columns: [accounts, passwords, devices, sightings, administrators, departing],
  records: [
    'AccountCreated',
    'AccountFlagsSet',
    'AccountDeactivated',
    'AccountReactivated',
    'AccountRoomsLeft',
    'PasswordSet',
    'DeviceSet',
    'DeviceSeen',
    'DeviceRemoved',
  ],
  fold(record, draft) {
    const { position, erasable, timeMs } = record;
    const { userId } = record.body;
    switch (record.type) {
      case 'PasswordSet':
        return draft.put(passwords, [userId], { hash: erasable, position });
      case 'DeviceSet':
        return draft.put(devices, [userId, record.body.deviceId], { displayName: erasable, position });
      case 'DeviceSeen':
        return draft.put(sightings, [userId, record.body.deviceId], {
          ...(JSON.parse(erasable ?? '{}') as Sighting),
          timeMs,
          position,
        });
      case 'DeviceRemoved':
        draft.delete(sightings, [userId, record.body.deviceId]);
        return draft.delete(devices, [userId, record.body.deviceId]);
      case 'AccountRoomsLeft':
        return draft.delete(departing, [userId]);
      default:
        return foldAccount(record, draft);
    }
  },
});
