import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { tryFileLock } from '../../src/support/file-lock.js';
import { eventually } from './scratch.js';

const CACHE = process.env.ENGRAM_TEST_CACHE ?? fileURLToPath(new URL('../../.cache', import.meta.url));
const run = promisify(execFile);

/** Installs these versions of packages unless the cache has them, and gives the Python that they are installed for. */
export async function pythonWith(name, pinned) {
  const venv = join(CACHE, `${name}-venv`);
  const python = join(venv, 'bin', 'python');
  mkdirSync(CACHE, { recursive: true });
  const unlock = await eventually(() => tryFileLock(`${venv}.lock`) ?? false, 600_000);
  try {
    const pins = Object.entries(pinned);
    const checks = pins.map(([name, version]) => `assert version("${name.split('[')[0]}") == "${version}"`);
    await run(python, ['-c', ['from importlib.metadata import version', ...checks].join('\n')]).catch(async () => {
      await run('python3', ['-m', 'venv', venv]);
      await run(python, ['-m', 'pip', 'install', '--quiet', ...pins.map((pin) => pin.join('=='))]);
    });
    return python;
  } finally {
    unlock();
  }
}
