// How long sends stop when the writer goes. After `npm run build`: npx tsx bench/failover.mjs [kafka|file] [ROUNDS]
// Two writer candidates, two API nodes and a projector run on loopback. One client sends through an API node, and
// the figure is the time from the signal to the acknowledgement of a send that began once the other one led.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { Client } from '../test/support/client.js';
import { startKafka } from '../test/support/kafka.js';
import { spawnEngram, writeConfig } from '../test/support/process.js';
import { cleanUp, eventually, scratchFolder } from '../test/support/scratch.js';
import { repeat } from './support/measure.mjs';

const GIVE_UP_MS = 60_000;
/** Short and constant, so that the waits between tries are not in the figure. */
const RETRY_MS = 10;

const [engine = 'kafka', roundsText = '5'] = process.argv.slice(2);
const rounds = Number(roundsText);
if (!['kafka', 'file'].includes(engine) || !Number.isInteger(rounds) || rounds < 1 || rounds > 100) {
  console.error('Usage: npx tsx bench/failover.mjs [kafka|file] [ROUNDS, from 1 to 100]');
  process.exit(2);
}

const key = `ed25519 a_bench ${randomBytes(32).toString('base64').replace(/=+$/, '')}\n`;

async function start(node) {
  const run = spawnEngram(node.args);
  await eventually(() => run.child.exitCode !== null || run.stdout !== '', GIVE_UP_MS);
  if (run.child.exitCode !== null) throw new Error(`engram ${node.args.join(' ')} ended: ${run.stderr}`);
  return Object.assign(node, run);
}

async function addNode(log, ...args) {
  const { file, dataDir, url } = await writeConfig({ log });
  writeFileSync(join(dataDir, 'signing.key'), key);
  return start({ url, args: [...args, '--config', file] });
}

const leads = async ({ url }) => (await new Client(url).request('GET', '/_engram/health')).body.leader;

async function measure(log) {
  const writers = [
    await addNode(log, 'serve', '--role', 'writer,sender'),
    await addNode(log, 'serve', '--role', 'writer,sender'),
  ];
  const api = await addNode(log, 'serve', '--role', 'api');
  await addNode(log, 'serve', '--role', 'api');
  await addNode(log, 'project');
  const user = await Client.register(api.url);
  const roomId = await user.createRoom();
  const send = () => eventually(() => user.send(roomId, 'ping'), GIVE_UP_MS, RETRY_MS);
  const findLeader = async () => {
    const leading = await Promise.all(writers.map(leads));
    return leading.filter(Boolean).length === 1 && writers[leading.findIndex(Boolean)];
  };

  // A stopped process keeps its file lock, so on a shared folder nobody replaces it.
  for (const signal of engine === 'kafka' ? ['SIGTERM', 'SIGKILL', 'SIGSTOP'] : ['SIGTERM', 'SIGKILL']) {
    const pausesMs = [];
    for (let round = 0; round < rounds; round++) {
      const leader = await eventually(findLeader, GIVE_UP_MS);
      await repeat(50, send);
      // At a random moment between two pulses.
      await sleep(Math.random() * 500);
      const signalledMs = performance.now();
      leader.child.kill(signal);
      // A send that the old leader still took says nothing of the new one.
      const other = writers.find((writer) => writer !== leader);
      for (let replaced = false; !replaced; await send()) {
        if (performance.now() - signalledMs > GIVE_UP_MS) throw new Error('The leader was not replaced');
        replaced = await leads(other);
      }
      pausesMs.push(Math.round(performance.now() - signalledMs));
      if (signal === 'SIGSTOP') leader.child.kill('SIGCONT');
      else await leader.exited.then(() => start(leader));
    }
    pausesMs.sort((a, b) => a - b);
    const [leastMs, medianMs, mostMs] = [pausesMs[0], pausesMs[Math.floor(rounds / 2)], pausesMs.at(-1)];
    console.log(JSON.stringify({ engine, signal, rounds, leastMs, medianMs, mostMs }));
  }
}

try {
  await measure(engine === 'kafka' ? (await startKafka()).url('engram') : pathToFileURL(scratchFolder()).href);
} finally {
  await cleanUp();
}
