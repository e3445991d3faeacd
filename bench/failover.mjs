// How long sends stop when the writer goes. After `npm run build`: node bench/failover.mjs [kafka|file] [ROUNDS]
// Two writer candidates, two API nodes and a projector run on loopback. One client sends through an API node, and
// the figure is the time from the signal to the acknowledgement of a send that began once the other one led.
import { spawn } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { KafkaBroker } from '../test/support/kafka-broker.mjs';

const BINARY = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const GIVE_UP_MS = 60_000;

const [engine = 'kafka', roundsText = '5'] = process.argv.slice(2);
const rounds = Number(roundsText);
if (!['kafka', 'file'].includes(engine) || !Number.isInteger(rounds) || rounds < 1 || rounds > 100) {
  console.error('Usage: node bench/failover.mjs [kafka|file] [ROUNDS, from 1 to 100]');
  process.exit(2);
}

const root = mkdtempSync(join(tmpdir(), 'engram-failover-'));
const key = `ed25519 a_bench ${randomBytes(32).toString('base64').replace(/=+$/, '')}\n`;
const nodes = [];

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

async function until(check) {
  for (const deadline = performance.now() + GIVE_UP_MS; performance.now() < deadline; await sleep(10)) {
    const result = await check().catch(() => undefined);
    if (result) return result;
  }
  throw new Error(`Gave up on ${check}`);
}

async function call(node, method, path, body, token) {
  const url = node.url + (path.startsWith('/_') ? path : `/_matrix/client/v3${path}`);
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(url, {
    method,
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(GIVE_UP_MS),
  });
  return response.json();
}

async function start(node) {
  node.child = spawn(process.execPath, [BINARY, ...node.args], { stdio: ['ignore', 'pipe', 'ignore'] });
  node.exited = once(node.child, 'close');
  const isUp = await Promise.race([once(node.child.stdout, 'data'), node.exited.then(() => false)]);
  if (!isUp) throw new Error(`engram ${node.args.join(' ')} ended`);
  return node;
}

async function addNode(log, ...args) {
  const folder = join(root, `node${nodes.length}`);
  const bind = `127.0.0.1:${await freePort()}`;
  mkdirSync(folder);
  writeFileSync(join(folder, 'signing.key'), key);
  const config = { data_dir: folder, log, listeners: [{ bind }], registration: 'open', rate_limits: false };
  writeFileSync(join(folder, 'engram.yaml'), JSON.stringify(config));
  nodes.push({ url: `http://${bind}`, args: [...args, '--config', join(folder, 'engram.yaml')] });
  return start(nodes.at(-1));
}

async function measure(log) {
  const writers = [
    await addNode(log, 'serve', '--role', 'writer,sender'),
    await addNode(log, 'serve', '--role', 'writer,sender'),
  ];
  const api = await addNode(log, 'serve', '--role', 'api');
  await addNode(log, 'serve', '--role', 'api');
  await addNode(log, 'project');
  const account = { username: 'bench', password: randomUUID() };
  const { session } = await call(api, 'POST', '/register', account);
  const { access_token: token } = await call(api, 'POST', '/register', {
    ...account,
    auth: { type: 'm.login.dummy', session },
  });
  const { room_id: roomId } = await call(api, 'POST', '/createRoom', {}, token);
  const send = () => {
    const path = `/rooms/${encodeURIComponent(roomId)}/send/m.room.message/${randomUUID()}`;
    return until(async () => (await call(api, 'PUT', path, { msgtype: 'm.text', body: 'ping' }, token)).event_id);
  };
  const findLeader = async () => {
    const health = await Promise.all(writers.map((writer) => call(writer, 'GET', '/_engram/health')));
    return health.filter(({ leader }) => leader).length === 1 && writers[health.findIndex(({ leader }) => leader)];
  };

  // A stopped process keeps its file lock, so on a shared folder nobody replaces it.
  for (const signal of engine === 'kafka' ? ['SIGTERM', 'SIGKILL', 'SIGSTOP'] : ['SIGTERM', 'SIGKILL']) {
    const pausesMs = [];
    for (let round = 0; round < rounds; round++) {
      const leader = await until(findLeader);
      for (let count = 0; count < 50; count++) await send();
      // At a random moment between two pulses.
      await sleep(Math.random() * 500);
      const signalledMs = performance.now();
      leader.child.kill(signal);
      // A send that the old leader still took says nothing of the new one.
      const other = writers.find((writer) => writer !== leader);
      for (let replaced = false; !replaced; await send()) {
        if (performance.now() - signalledMs > GIVE_UP_MS) throw new Error('The leader was not replaced');
        replaced = (await call(other, 'GET', '/_engram/health')).leader;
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

let broker;
try {
  if (engine === 'kafka') {
    broker = new KafkaBroker({ folder: root, port: await freePort(), controllerPort: await freePort() });
    await broker.start();
  }
  await measure(broker?.url('engram') ?? pathToFileURL(join(root, 'log')).href);
} finally {
  for (const { child } of nodes) child?.kill('SIGKILL');
  await Promise.all([...nodes.map(({ exited }) => exited), broker?.stop('SIGKILL')]);
  rmSync(root, { recursive: true, force: true });
}
