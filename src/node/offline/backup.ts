import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type BackedUp, backUp, backupLayout, type ServerFiles } from '../../audit/backup.js';
import { forgetErasures } from '../../audit/erase.js';
import { mirrorMedia } from '../../audit/mirror-media.js';
import { planRestore, type RestorePlan, writeRestored } from '../../audit/restore.js';
import { logUrlOf, viewsFolderOf } from '../../config/load.js';
import { erasureDelayMs } from '../../config/operations.js';
import type { Settings } from '../../config/settings.js';
import { EmbeddedLog } from '../../log/embedded/embedded-log.js';
import type { Appender, Log } from '../../log/log.js';
import { openLog } from '../../log/open.js';
import { readOrigin } from '../../log/reading.js';
import { replaceFile, syncFolder } from '../../support/durable-files.js';
import { OperatorError } from '../../support/operator-error.js';
import { readSigningKey, signingKeyPath } from '../signing-key.js';
import { withLog } from './open.js';

const LEAD_TIMEOUT_MS = 60_000;

const filesOf = (settings: Settings): ServerFiles => ({
  signingKey: signingKeyPath(settings),
  media: settings.media.s3 ? undefined : (settings.media.folder ?? join(settings.data_dir, 'media')),
});

export const backUpServer = (settings: Settings, folder: string): Promise<BackedUp> =>
  withLog(logUrlOf(settings), (log) => backUp(log, filesOf(settings), folder, erasureDelayMs(settings)));

const notEmpty = (where: string): OperatorError =>
  new OperatorError(`A restore overwrites no log, and ${where} is not empty. Stop the server, and move that log away.`);

async function fill(log: Log, write: (appender: Appender) => Promise<void>): Promise<void> {
  const appender = await log.lead(AbortSignal.timeout(LEAD_TIMEOUT_MS));
  try {
    if (appender.tip.position > 0) throw notEmpty('the configured log');
    await write(appender);
  } finally {
    await appender.close();
  }
}

/** The files are moved in once they are all written, the first one last, so that no server starts on half a log. */
async function fillFolder(folder: string, write: (appender: Appender) => Promise<void>): Promise<void> {
  const staging = join(folder, 'restoring');
  rmSync(staging, { recursive: true, force: true });
  forgetErasures(folder);
  await fill(new EmbeddedLog(staging), write);
  for (const name of readdirSync(staging).sort().reverse()) renameSync(join(staging, name), join(folder, name));
  rmSync(staging, { recursive: true });
  await syncFolder(folder);
  await syncFolder(dirname(folder));
}

async function restoreKey(settings: Settings, saved: string): Promise<void> {
  const [path, bytes] = [signingKeyPath(settings), readFileSync(saved)];
  if (existsSync(path) && !readFileSync(path).equals(bytes)) {
    throw new OperatorError(
      `${path} is not the key in the backup. Move it away, and put it back afterwards if it is newer.`,
    );
  }
  mkdirSync(settings.data_dir, { recursive: true, mode: 0o700 });
  await replaceFile(path, bytes);
}

export async function restoreServer(settings: Settings, folder: string, until?: number): Promise<RestorePlan> {
  const layout = backupLayout(folder);
  // A data_dir has the same layout, which lets the sound part of a damaged log be saved.
  if (!existsSync(layout.log) || !existsSync(layout.signingKey)) {
    throw new OperatorError(`${folder} has no log and signing.key. Name a backup, or a data_dir that was moved away.`);
  }
  const backup = new EmbeddedLog(layout.log);
  const target = await openLog(logUrlOf(settings));
  try {
    const isEmbedded = target instanceof EmbeddedLog;
    // A damaged log is not an empty one.
    const position = await target.tip().then(
      (tip) => tip.position,
      (error: unknown) => (isEmbedded ? 1 : Promise.reject(error)),
    );
    if (position > 0) throw notEmpty(isEmbedded ? target.folder : 'the configured log');
    const plan = await planRestore(backup, until);
    const serverName = (await readOrigin(backup))?.serverName;
    if (serverName !== settings.server_name) {
      throw new OperatorError(`The backup is of ${JSON.stringify(serverName)}. Set server_name to that.`);
    }
    await restoreKey(settings, layout.signingKey);
    const { media } = filesOf(settings);
    if (media) await mirrorMedia(layout.media, media, false);
    // They may hold parts that the restored log has lost.
    rmSync(viewsFolderOf(settings), { recursive: true, force: true });
    const write = (appender: Appender): Promise<void> =>
      writeRestored(backup, plan, appender, readSigningKey(settings));
    await (isEmbedded ? fillFolder(target.folder, write) : fill(target, write));
    return plan;
  } finally {
    await target.close();
  }
}
