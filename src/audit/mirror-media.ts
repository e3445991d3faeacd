import { constants, type Dirent, existsSync } from 'node:fs';
import { copyFile, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { syncFolder } from '../support/durable-files.js';
import { errorCode } from '../support/operator-error.js';

/** Uploads that have not finished. */
const SPOOL_FOLDER = 'incoming';

// A running server may delete a file at any moment.
function unlessGone(error: unknown): undefined {
  if (errorCode(error) === 'ENOENT') return undefined;
  throw error;
}

async function copyIfNew(source: string, target: string): Promise<boolean> {
  const [original, copy] = await Promise.all([stat(source).catch(unlessGone), stat(target).catch(unlessGone)]);
  if (!original?.isFile() || (copy?.size === original.size && copy.mtimeMs >= original.mtimeMs)) return false;
  const temporary = `${target}.tmp`;
  const copied = await copyFile(source, temporary, constants.COPYFILE_FICLONE).then(() => true, unlessGone);
  if (!copied) return false;
  const file = await open(temporary, 'r');
  await file.sync().finally(() => file.close());
  await rename(temporary, target);
  return true;
}

/** Copies the files that the target lacks, and returns how many. With `prune`, what the source lacks is deleted. */
export async function mirrorMedia(source: string, target: string, prune: boolean): Promise<number> {
  const all: Dirent[] | undefined = await readdir(source, { withFileTypes: true }).catch(unlessGone);
  if (!all) return 0;
  const entries = all.filter(({ name }) => name !== SPOOL_FOLDER);
  const names = new Set(entries.map(({ name }) => name));
  if (prune && existsSync(target)) {
    for (const name of await readdir(target)) if (!names.has(name)) await rm(join(target, name), { recursive: true });
  }
  await mkdir(target, { recursive: true, mode: 0o700 });
  let copied = 0;
  for (const entry of entries) {
    const [from, to] = [join(source, entry.name), join(target, entry.name)];
    copied += entry.isDirectory() ? await mirrorMedia(from, to, prune) : Number(await copyIfNew(from, to));
  }
  await syncFolder(target);
  return copied;
}
