import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { type ChainTip, chainHashOf } from '../log/commit.js';
import { EmbeddedLog } from '../log/embedded/embedded-log.js';
import { LogDamagedError } from '../log/errors.js';
import type { Appender, Log } from '../log/log.js';
import { readThrough } from '../log/prefix.js';
import { commitAt } from '../log/reading.js';
import { replaceFile } from '../support/durable-files.js';
import { OperatorError } from '../support/operator-error.js';
import { erasedThrough, eraseFromLog } from './erase.js';
import { mirrorMedia } from './mirror-media.js';

const MARK_FILE = 'engram-backup';

/** What a server keeps outside its log. */
export interface ServerFiles {
  readonly signingKey: string;
  /** Undefined if media is not kept in a folder. */
  readonly media: string | undefined;
}

export interface BackedUp {
  readonly position: number;
  readonly newRecords: number;
  readonly newMediaFiles: number;
  readonly erasedParts: number;
}

export const backupLayout = (folder: string): { mark: string; log: string; signingKey: string; media: string } => ({
  mark: join(folder, MARK_FILE),
  log: join(folder, 'log'),
  signingKey: join(folder, 'signing.key'),
  media: join(folder, 'media'),
});

/** A backup deletes files, so it takes no folder that holds anything else. */
async function claimFolder(folder: string, { media }: ServerFiles): Promise<void> {
  if (media && (resolve(folder) + sep).startsWith(media + sep)) {
    throw new OperatorError(`${folder} lies inside the media folder. Choose another place.`);
  }
  const { mark } = backupLayout(folder);
  if (existsSync(mark)) return;
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (readdirSync(folder).some((name) => name !== 'lost+found' && !name.startsWith(MARK_FILE))) {
    throw new OperatorError(`${folder} is not empty, and is not a backup. Choose a new or empty folder.`);
  }
  await replaceFile(mark, 'This folder is kept by "engram backup". It holds the private signing key.\n');
}

const sameTip = (a: ChainTip, b: ChainTip | undefined): boolean =>
  a.position === b?.position && Buffer.compare(a.chainHash, b.chainHash) === 0;

/** Copies what the log has after a tip, and returns the new one. */
async function extend(appender: Appender, after: ChainTip, log: Log, folder: string): Promise<ChainTip> {
  const { position: end } = await log.tip();
  let tip = after;
  if (tip.position > 0 && (tip.position > end || !sameTip(tip, await commitAt(log, tip.position)))) {
    throw new OperatorError(
      `The backup in ${folder} is of another log, or of this one before it was restored. Keep it, and use a new folder.`,
    );
  }
  for await (const commits of readThrough(log, tip.position + 1, end)) {
    for (const commit of commits) {
      if (!chainHashOf(tip.chainHash, commit.entries).equals(commit.chainHash)) {
        throw new LogDamagedError(commit.firstPosition, 'the chain is broken. Run engram log verify');
      }
      tip = commit;
    }
    await appender.append(commits);
  }
  return tip;
}

/**
 * Brings a backup up to date. Its log is an embedded one whatever the engine, and only ever a prefix of the source, so
 * an interrupted run leaves a usable backup.
 */
export async function backUp(log: Log, files: ServerFiles, folder: string, erasureDelayMs: number): Promise<BackedUp> {
  const signingKey = readFileSync(files.signingKey);
  await claimFolder(folder, files);
  const layout = backupLayout(folder);
  const copy = new EmbeddedLog(layout.log);
  const appender = await copy.tryLead();
  if (!appender) throw new OperatorError(`Another process is writing to ${folder}. Wait until it has finished.`);
  try {
    const tip = await extend(appender, appender.tip, log, folder);
    // A part that the source erased meanwhile needs the record that released it.
    const { position } = await extend(appender, tip, log, folder);
    await replaceFile(layout.signingKey, signingKey);
    const due = { releasedByMs: Date.now() - erasureDelayMs, atOnceThrough: await erasedThrough(log) };
    const erasedParts = (await eraseFromLog(copy, due))?.erased ?? 0;
    // After the log, so that every upload that it names is there.
    const newMediaFiles = files.media ? await mirrorMedia(files.media, layout.media, true) : 0;
    return { position, newRecords: position - appender.tip.position, newMediaFiles, erasedParts };
  } finally {
    await appender.close();
  }
}
