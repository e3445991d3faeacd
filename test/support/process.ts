import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { atEnd, eventually, freePort, scratchFolder } from './scratch.js';

export const BINARY = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** The built `engram` command, or another release's `binary`, as a child process. It is killed when the test file ends. */
export function spawnEngram(args, { binary = BINARY, ...options } = {}) {
  const child = spawn(process.execPath, [binary, ...args], options);
  const run = {
    child,
    stdout: '',
    stderr: '',
    exited: once(child, 'close').then(([code]) => code),
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return run.exited;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      run[stream] += text;
    });
  }
  atEnd(() => run.stop('SIGKILL'));
  return run;
}

/** Runs a command to its end. */
export async function engram(...args) {
  const run = spawnEngram(args);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** Writes a configuration file for a server with a folder and a port of its own. */
export async function writeConfig(config = {}) {
  const dataDir = scratchFolder();
  const bind = `127.0.0.1:${await freePort()}`;
  const file = join(dataDir, 'engram.yaml');
  const defaults = { data_dir: dataDir, listeners: [{ bind }], registration: 'open', rate_limits: false };
  writeFileSync(file, JSON.stringify({ ...defaults, ...config }));
  return { file, dataDir, url: `http://${bind}` };
}

/** Starts `engram serve`, and waits until it listens. */
export const serve = (file, ...args) => serveWith(BINARY, file, ...args);

export async function serveWith(binary, file, ...args) {
  const run = spawnEngram(['serve', '--config', file, ...args], { binary });
  await eventually(() => run.child.exitCode !== null || run.stdout.includes('Engram serves'), 60_000);
  if (run.child.exitCode !== null) throw new Error(`engram serve ended: ${run.stderr}`);
  return run;
}
