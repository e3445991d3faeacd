import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { tryFileLock } from '../../src/support/file-lock.js';
import { eventually } from './scratch.js';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const FIRST_RELEASE = 'd9a26dad8073d82df6fcc91b9d5ad3b8b45113fb';
const CACHE = process.env.ENGRAM_TEST_CACHE ?? join(PROJECT, '.cache');

// Settings that `npm run` passes down would tie the inner npm to this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name)),
);

/** Runs a program to its end, and gives what it printed. */
export const runIn = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd, env })).stdout;

export const binaryIn = (folder) => join(folder, 'dist/cli/main.js');

/** The folder of a commit, built from git history with its own packages, unless the cache has it. */
export async function builtRelease(commit = FIRST_RELEASE) {
  const folder = join(CACHE, `release-${commit}`);
  mkdirSync(CACHE, { recursive: true });
  const unlock = await eventually(() => tryFileLock(`${folder}.lock`) ?? false, 600_000);
  try {
    if (existsSync(join(folder, 'built'))) return folder;
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder);
    await runIn(PROJECT, 'git', 'archive', '--output', join(folder, 'source.tar'), commit).catch((cause) => {
      throw new Error(`This clone lacks the commit ${commit}. Run git fetch --unshallow.`, { cause });
    });
    await runIn(folder, 'tar', '-xf', 'source.tar');
    await runIn(folder, 'npm', 'ci', '--prefer-offline');
    writeFileSync(join(folder, 'built'), '');
    return folder;
  } finally {
    unlock();
  }
}
