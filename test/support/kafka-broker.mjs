// Plain JavaScript, so that the benchmarks can use it too. It needs Java 17 or later, and Maven the first time.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);
const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Never with a leading dash, which would pass for an option. */
export const newClusterId = () => `A${randomBytes(16).toString('base64url').slice(1)}`;

async function fetchJars() {
  const cache = resolve(process.env.ENGRAM_TEST_CACHE ?? here('../../.cache'));
  const jars = join(cache, 'kafka-4.4.0');
  if (existsSync(jars)) return jars;
  mkdirSync(cache, { recursive: true });
  const partial = mkdtempSync(`${jars}-`);
  try {
    await run('mvn', [
      '-q',
      '-B',
      '-f',
      here('kafka-pom.xml'),
      'dependency:copy-dependencies',
      `-DoutputDirectory=${partial}`,
    ]);
    if (!existsSync(jars)) renameSync(partial, jars);
  } catch (error) {
    throw new Error(`Maven could not fetch Kafka. Is mvn installed?\n${error.stdout || error.message}`);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return jars;
}

/** One process that is broker and controller, with its data in `folder`. `properties` add to its configuration. */
export class KafkaBroker {
  #child;

  constructor({
    folder,
    port,
    controllerPort,
    properties = {},
    formatArgs = [],
    clusterId = newClusterId(),
    heap = '384m',
  }) {
    Object.assign(this, { folder, port, formatArgs, clusterId, heap, file: join(folder, 'server.properties') });
    const all = {
      'process.roles': 'broker,controller',
      'node.id': 1,
      'controller.quorum.voters': `1@127.0.0.1:${controllerPort}`,
      'controller.listener.names': 'CONTROLLER',
      'listener.security.protocol.map': 'CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL',
      listeners: `PLAINTEXT://127.0.0.1:${port},CONTROLLER://127.0.0.1:${controllerPort}`,
      'advertised.listeners': `PLAINTEXT://127.0.0.1:${port}`,
      'log.dirs': join(folder, 'data'),
      'offsets.topic.replication.factor': 1,
      'log.cleaner.dedupe.buffer.size': 2 * 1024 * 1024,
      ...properties,
    };
    writeFileSync(
      this.file,
      Object.entries(all)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    );
  }

  /** A log URL. */
  url(topic) {
    return `kafka://127.0.0.1:${this.port}/${topic}`;
  }

  /** Also starts a stopped broker again, with its data. */
  async start() {
    const java = [`-Xmx${this.heap}`, '-XX:+UseSerialGC', '-cp', join(await fetchJars(), '*')];
    if (!existsSync(join(this.folder, 'data'))) {
      await run('java', [
        ...java,
        'kafka.tools.StorageTool',
        'format',
        '-t',
        this.clusterId,
        '-c',
        this.file,
        ...this.formatArgs,
      ]);
    }
    const child = spawn('java', [...java, 'kafka.Kafka', this.file], { stdio: ['ignore', 'ignore', 'pipe'] });
    this.#child = child;
    let output = '';
    await new Promise((started, failed) => {
      child.once('error', failed).once('close', () => failed(new Error(`Kafka ended:\n${output}`)));
      child.stderr.setEncoding('utf8').on('data', (text) => {
        if ((output + text).includes('Kafka Server started')) started();
        output = (output + text).slice(-4000);
      });
    });
  }

  /** For every client. */
  async setQuota(name, value) {
    const program = here('SetQuota.java');
    await run('java', [
      '-XX:TieredStopAtLevel=1',
      '-cp',
      join(await fetchJars(), '*'),
      program,
      this.port,
      name,
      value,
    ]);
  }

  async stop(signal = 'SIGTERM') {
    const child = this.#child;
    this.#child = undefined;
    if (child?.kill(signal)) await once(child, 'close');
  }
}
