import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Column } from '../../store/column.js';
import type { Draft } from '../../store/draft.js';
import { type Reader, scanAll } from '../../store/reader.js';
import { Leftovers } from '../leftovers.js';
import { defineView } from '../view.js';

export interface Backup {
  /** `algorithm` and `auth_data`. */
  readonly details: JsonObject;
  /** Of the record that holds the details. */
  readonly position: number;
  readonly count: number;
  /** Of the last record that changed its keys, or 0. */
  readonly keysChangedAt: number;
}

export type SessionKey = {
  readonly first_message_index: number;
  readonly forwarded_count: number;
  readonly is_verified: boolean;
  readonly session_data: JsonObject;
};

type BackupKey = [userId: string, version: number];

export const backups = new Column<BackupKey, Backup>('key_backups');
/** The last number given to a version. Numbers are never used again. */
export const lastBackupVersions = new Column<[userId: string], number>('key_backup_versions');
export const backupKeys = new Column<
  [...BackupKey, roomId: string, sessionId: string],
  { readonly key: SessionKey; readonly position: number }
>('key_backup_keys', { cacheBytes: 0 });
export const backupLeftovers = new Leftovers('key_backups');

export async function currentBackupVersion(views: Reader, userId: string): Promise<number | undefined> {
  return (await views.scan(backups, { prefix: [userId], reverse: true, limit: 1 }))[0]?.key[1];
}

export const backupSummary = ({ count, keysChangedAt }: Backup): { count: number; etag: string } => ({
  count,
  etag: String(keysChangedAt),
});

async function abandon(draft: Draft, userId: string): Promise<void> {
  for await (const { key, value } of scanAll(draft, backupKeys, { prefix: [userId] })) {
    draft.delete(backupKeys, key);
    backupLeftovers.add(draft, value.position);
  }
  for (const { key, value } of await draft.scan(backups, { prefix: [userId] })) {
    draft.delete(backups, key);
    backupLeftovers.add(draft, value.position);
  }
}

export const keyBackupsView = defineView({
  name: 'key_backups',
  version: 1,
  columns: [backups, lastBackupVersions, backupKeys, backupLeftovers],
  records: [
    'BackupVersionSet',
    'BackupVersionDeleted',
    'BackupKeyStored',
    'BackupKeysDeleted',
    'AccountDeactivated',
    'LeftoversReleased',
  ],
  async fold(record, draft) {
    if (record.type === 'LeftoversReleased') return backupLeftovers.fold(record, draft);
    if (record.type === 'AccountDeactivated') return abandon(draft, record.body.userId);
    const { type, body, position, erasable = '{}' } = record;
    const id: BackupKey = [body.userId, body.version];
    if (type === 'BackupVersionDeleted') return draft.delete(backups, id);
    const backup = await draft.get(backups, id);
    if (type === 'BackupVersionSet') {
      if (!backup) draft.put(lastBackupVersions, [body.userId], body.version);
      const details = parseJson(erasable) as JsonObject;
      return draft.put(backups, id, { count: 0, keysChangedAt: 0, ...backup, details, position });
    }
    if (!backup) throw new Error(`${body.userId} has no key backup with the version ${body.version}`);
    if (type === 'BackupKeyStored') {
      draft.put(backupKeys, [...id, body.roomId, body.sessionId], { key: parseJson(erasable) as SessionKey, position });
    } else for (const { roomId, sessionId } of body.sessions) draft.delete(backupKeys, [...id, roomId, sessionId]);
    const gain = type === 'BackupKeyStored' ? Number(!body.replaces) : -body.sessions.length;
    draft.put(backups, id, { ...backup, count: backup.count + gain, keysChangedAt: position });
  },
});
