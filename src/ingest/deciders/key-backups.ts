import { type NewRecord, newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { invalidParam, MatrixError, notFound } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import {
  type Backup,
  backupKeys,
  backups,
  currentBackupVersion,
  lastBackupVersions,
  type SessionKey,
} from '../../projections/views/key-backups.js';
import { type Reader, scanAll } from '../../store/reader.js';
import { appendInParts } from '../append-in-parts.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';
import { lockLiveSession } from '../live-session.js';

const SESSIONS_PER_RECORD = 500;

interface BackupId {
  readonly userId: string;
  readonly version: number;
}

export async function existingBackup(views: Reader, { userId, version }: BackupId): Promise<Backup> {
  const backup = await views.get(backups, [userId, version]);
  if (!backup) throw notFound('There is no such key backup');
  return backup;
}

async function lockBackup(decision: Decision, id: BackupId): Promise<Backup> {
  await lockLiveSession(decision, id.userId);
  return existingBackup(decision.views, id);
}

/** Returns the new version. */
export const createBackup = defineCommand(
  'backup.create',
  async (decision, { userId, details }: { userId: string; details: JsonObject }) => {
    await lockLiveSession(decision, userId);
    const version = ((await decision.views.get(lastBackupVersions, [userId])) ?? 0) + 1;
    decision.append(newRecord('BackupVersionSet', { userId, version }, { erasable: canonicalJson(details) }));
    return version;
  },
);

export const updateBackup = defineCommand(
  'backup.update',
  async (decision, { details, ...id }: BackupId & { details: JsonObject }) => {
    const before = await lockBackup(decision, id);
    if (before.details.algorithm !== details.algorithm) throw invalidParam("A backup's algorithm cannot be changed");
    decision.append(
      newRecord('BackupVersionSet', id, { erasable: canonicalJson(details), releases: [before.position] }),
    );
  },
);

async function deleteKeys(decision: Decision, id: BackupId, within: readonly string[]): Promise<void> {
  const found: { roomId: string; sessionId: string; position: number }[] = [];
  const prefix = [id.userId, id.version, ...within];
  for await (const { key, value } of scanAll(decision.views, backupKeys, { prefix })) {
    found.push({ roomId: key[2], sessionId: key[3], position: value.position });
  }
  for (let start = 0; start < found.length; start += SESSIONS_PER_RECORD) {
    const sessions = found.slice(start, start + SESSIONS_PER_RECORD);
    const releases = sessions.map(({ position }) => position);
    decision.append(newRecord('BackupKeysDeleted', { ...id, sessions }, { releases }));
    decision.commit();
  }
}

/** `within` is empty, a room, or a room and a session. */
export const deleteBackupKeys = defineCommand(
  'backup.delete_keys',
  async (decision, { within, ...id }: BackupId & { within: string[] }) => {
    await lockBackup(decision, id);
    await deleteKeys(decision, id, within);
  },
);

export const deleteBackup = defineCommand('backup.delete', async (decision, id: BackupId) => {
  await lockLiveSession(decision, id.userId);
  const last = (await decision.views.get(lastBackupVersions, [id.userId])) ?? 0;
  if (id.version < 1 || id.version > last) throw notFound('There is no such key backup');
  const backup = await decision.views.get(backups, [id.userId, id.version]);
  if (!backup) return;
  await deleteKeys(decision, id, []);
  decision.append(newRecord('BackupVersionDeleted', id, { releases: [backup.position] }));
});

function isBetter(key: SessionKey, than: SessionKey): boolean {
  if (key.is_verified !== than.is_verified) return key.is_verified;
  if (key.first_message_index !== than.first_message_index) return key.first_message_index < than.first_message_index;
  return key.forwarded_count < than.forwarded_count;
}

export type SessionEntry = readonly [roomId: string, sessionId: string, key: SessionKey];

/** A large upload takes several commits. Sending it again after a failure completes it. */
export const storeBackupKeys = defineCommand(
  'backup.store_keys',
  async (decision, { sessions, ...id }: BackupId & { sessions: readonly SessionEntry[] }) => {
    await lockLiveSession(decision, id.userId);
    const current = await currentBackupVersion(decision.views, id.userId);
    if (current === undefined) throw notFound('There is no key backup');
    if (current !== id.version) {
      throw new MatrixError(403, 'M_WRONG_ROOM_KEYS_VERSION', 'That is not the current version of the key backup', {
        current_version: String(current),
      });
    }
    const keys = sessions.map(([roomId, sessionId]) => [id.userId, id.version, roomId, sessionId] as const);
    const stored = await decision.views.getMany(backupKeys, keys);
    const records = sessions.flatMap(([roomId, sessionId, key], index): NewRecord[] => {
      const before = stored[index];
      if (before && !isBetter(key, before.key)) return [];
      const erasure = { erasable: canonicalJson(key), releases: before && [before.position] };
      return [newRecord('BackupKeyStored', { ...id, roomId, sessionId, replaces: before !== undefined }, erasure)];
    });
    appendInParts(decision, records);
  },
);
