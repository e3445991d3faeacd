import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { authority } from './certificates.js';
import { Client } from './client.js';
import { pythonWith } from './python.js';
import { atEnd, eventually, freePort, scratchFolder } from './scratch.js';

const PINNED = { 'matrix-synapse': '1.163.2', synadm: '0.49.2', beautifulsoup4: '4.15.0' };
const run = promisify(execFile);

/** Installs Synapse and synadm unless the cache has them, and gives the Python that they are installed for. */
export const synapsePython = () => pythonWith('synapse', PINNED);

const FREE = { per_second: 10_000, burst_count: 10_000 };
const freeOf = (...names) => Object.fromEntries(names.map((name) => [name, FREE]));

const SETTINGS = {
  report_stats: false,
  trusted_key_servers: [],
  ip_range_blacklist: [],
  enable_registration: true,
  enable_registration_without_verification: true,
  bcrypt_rounds: 4,
  allow_public_rooms_over_federation: true,
  room_list_publication_rules: [{ action: 'allow' }],
  caches: { sync_response_cache_duration: 0 },
  federation: { destination_min_retry_interval: '1s', destination_max_retry_interval: '2s', max_long_retries: 0 },
  ...freeOf('rc_message', 'rc_registration', 'rc_joins_per_room', 'rc_room_creation', 'rc_key_requests'),
  rc_login: freeOf('address', 'account', 'failed_attempts'),
  rc_joins: freeOf('local', 'remote'),
  rc_invites: freeOf('per_room', 'per_user', 'per_issuer'),
  rc_presence: freeOf('per_user'),
  rc_federation: { sleep_limit: 10_000, reject_limit: 10_000, concurrent: 100 },
};

/** An unmodified Synapse on loopback that calls nobody but the test peers. */
class Synapse {
  /** The end of its log. */
  output = '';
  #child;
  #exited;

  constructor(
    readonly python: string,
    readonly folder: string,
    readonly name: string,
    readonly url: string,
  ) {}

  get pid() {
    return this.#child.pid;
  }

  register = (username?, extra?) => Client.register(this.url, username, extra);
  anonymous = () => new Client(this.url);

  async registerAdmin(username?) {
    const admin = await this.register(username);
    const script = `import sqlite3, sys
with sqlite3.connect(sys.argv[1], timeout=30) as db: db.execute("UPDATE users SET admin = 1 WHERE name = ?", sys.argv[2:])`;
    await run(this.python, ['-c', script, join(this.folder, 'synapse.db'), admin.userId]);
    return admin;
  }

  async resume() {
    const args = ['-m', 'synapse.app.homeserver', '-c', join(this.folder, 'synapse.json')];
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/_proxy$/i.test(name)));
    const child = spawn(this.python, args, { cwd: this.folder, env, stdio: ['ignore', 'ignore', 'pipe'] });
    this.#child = child;
    this.#exited = once(child, 'close');
    child.stderr.setEncoding('utf8').on('data', (text) => {
      this.output = (this.output + text).slice(-200_000);
    });
    await eventually(() => child.exitCode !== null || this.anonymous().get('/_matrix/client/versions'), 180_000);
    if (child.exitCode !== null) throw new Error(`Synapse ended: ${this.output}`);
  }

  async stop(signal = 'SIGTERM') {
    this.#child?.kill(signal);
    await this.#exited;
  }

  async restart() {
    await this.stop();
    await this.resume();
  }
}

/** `config` has the keys of Synapse's configuration file. It is stopped when the test file ends. */
export async function startSynapse(config = {}) {
  const folder = scratchFolder();
  const write = (file, text) => {
    writeFileSync(join(folder, file), text);
    return join(folder, file);
  };
  const { ca, cert, key } = authority.issueFiles();
  const [port, tlsPort] = [await freePort(), await freePort()];
  const listener = { type: 'http', bind_addresses: ['127.0.0.1'], resources: [{ names: ['client', 'federation'] }] };
  const logging = {
    version: 1,
    disable_existing_loggers: false,
    handlers: { stderr: { class: 'logging.StreamHandler' } },
    root: { level: 'WARNING', handlers: ['stderr'] },
  };
  const settings = {
    ...SETTINGS,
    server_name: `127.0.0.1:${tlsPort}`,
    listeners: [
      { ...listener, port },
      { ...listener, port: tlsPort, tls: true },
    ],
    tls_certificate_path: cert,
    tls_private_key_path: key,
    federation_custom_ca_list: [ca],
    database: { name: 'sqlite3', args: { database: join(folder, 'synapse.db') } },
    media_store_path: join(folder, 'media'),
    signing_key_path: write('signing.key', `ed25519 test ${randomBytes(32).toString('base64').slice(0, -1)}\n`),
    macaroon_secret_key: randomBytes(16).toString('hex'),
    log_config: write('log.json', JSON.stringify(logging)),
    ...config,
  };
  write('synapse.json', JSON.stringify(settings));
  const synapse = new Synapse(await synapsePython(), folder, settings.server_name, `http://127.0.0.1:${port}`);
  atEnd(() => synapse.stop('SIGKILL'));
  await synapse.resume();
  return synapse;
}
