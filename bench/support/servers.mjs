import { execFileSync, spawn } from 'node:child_process';
import { createHmac, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { BINARY, serveWith, writeConfig } from '../../test/support/process.js';
import { atEnd, eventually, freePort, scratchFolder } from '../../test/support/scratch.js';
import { startSynapse } from '../../test/support/synapse.js';
import { timeMs } from './measure.mjs';
import { User } from './user.mjs';

const IDLE_MS = 12_000;
const DEBIAN_POSTGRES = '/usr/lib/postgresql';

/** A process's resident memory now and at its peak, in MB. Linux only. */
export function memoryOf(pid) {
  const status = existsSync(`/proc/${pid}/status`) ? readFileSync(`/proc/${pid}/status`, 'utf8') : '';
  const [nowMb, peakMb] = ['VmRSS', 'VmHWM'].map(
    (name) => (Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)?.[1]) * 1024) / 1e6,
  );
  return { nowMb, peakMb };
}

/** The built binary with the default configuration, but for open registration and no rate limits. */
export async function startEngram(config = {}, binary = BINARY) {
  const secret = randomUUID();
  const { file, dataDir, url } = await writeConfig({ registration_shared_secret: secret, ...config });
  const port = Number(new URL(config.listeners ? `http://${config.listeners[0].bind}` : url).port);
  const server = {
    port,
    file,
    dataDir,
    async start() {
      server.run = await serveWith(binary, file);
    },
    stop: () => server.run.stop(),
    memory: () => memoryOf(server.run.child.pid),
    /** Once it has been idle for long enough to give back what its start took. */
    idleMb: () => sleep(IDLE_MS).then(() => server.memory().nowMb),
    /** How long it takes until every view is level with the log. */
    levelMs: () =>
      timeMs(async () => {
        for (;;) {
          const { position, views } = await server.admin.json('GET', '/_engram/admin/v1/status');
          const stopped = views.find(({ failure }) => failure);
          if (stopped) throw new Error(stopped.failure);
          if (views.every((view) => view.position >= position)) return;
          await sleep(5);
        }
      }),
  };
  await server.start();
  server.admin = new User(port);
  const { nonce } = await server.admin.json('GET', '/_synapse/admin/v1/register');
  const mac = createHmac('sha1', secret).update([nonce, 'root', secret, 'admin'].join('\0')).digest('hex');
  const account = { nonce, mac, username: 'root', password: secret, admin: true };
  server.admin.token = (await server.admin.json('POST', '/_synapse/admin/v1/register', account)).access_token;
  return server;
}

function startProcess(command, args, options = {}, stopSignal = 'SIGTERM') {
  const child = spawn(command, args, { stdio: 'ignore', ...options });
  const exited = once(child, 'close');
  const stop = () => {
    child.kill(stopSignal);
    return exited;
  };
  atEnd(stop);
  return stop;
}

export async function startFloor() {
  const port = await freePort();
  const script = fileURLToPath(new URL('./floor.mjs', import.meta.url));
  const stop = startProcess(process.execPath, [script, String(port), join(scratchFolder(), 'floor.log')]);
  await eventually(() => new User(port).createRoom());
  return { port, stop };
}

/** A throw-away cluster with PostgreSQL's default settings, so with fsync. */
async function startPostgres() {
  const bin =
    process.env.POSTGRES_BIN ??
    (existsSync(DEBIAN_POSTGRES) && join(DEBIAN_POSTGRES, readdirSync(DEBIAN_POSTGRES).at(-1), 'bin'));
  if (!bin) throw new Error('PostgreSQL was not found. Install it, or set POSTGRES_BIN to the folder of initdb.');
  const [folder, port] = [scratchFolder(), await freePort()];
  // PostgreSQL refuses to run as root.
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const options = { cwd: folder, stdio: 'ignore', ...(process.getuid() === 0 && { uid: id('-u'), gid: id('-g') }) };
  chmodSync(folder, 0o777);
  execFileSync(join(bin, 'initdb'), ['-D', 'data', '-U', 'bench', '-A', 'trust', '--locale=C', '-E', 'UTF8'], options);
  const args = ['-D', 'data', '-p', String(port), '-c', 'listen_addresses=127.0.0.1', '-c', 'unix_socket_directories='];
  const stop = startProcess(join(bin, 'postgres'), args, options, 'SIGINT');
  await eventually(() => execFileSync(join(bin, 'pg_isready'), ['-h', '127.0.0.1', '-p', String(port)], options));
  return { stop, args: { host: '127.0.0.1', port, user: 'bench', dbname: 'postgres', cp_min: 5, cp_max: 10 } };
}

export async function startSynapseOnPostgres(python, config = {}) {
  execFileSync(python, ['-m', 'pip', 'install', '--quiet', 'psycopg2-binary'], { stdio: 'ignore' });
  const postgres = await startPostgres();
  const synapse = await startSynapse({ ...config, database: { name: 'psycopg2', args: postgres.args } });
  return {
    name: synapse.name,
    memory: () => memoryOf(synapse.pid),
    port: Number(new URL(synapse.url).port),
    stop: () => synapse.stop().then(postgres.stop),
  };
}
