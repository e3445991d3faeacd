import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { Client, enc } from '../support/client.js';
import { engram, spawnEngram, writeConfig } from '../support/process.js';
import { eventually } from '../support/scratch.js';
import { folderWithKey, healthOf, newKey, on } from './nodes.js';

const PATIENCE_MS = 90_000;
const MAX_SENDS_PER_CLIENT = 2000;

class Node {
  run;

  constructor(
    readonly args: string[],
    readonly file: string,
    readonly url: string,
    readonly dataDir: string,
  ) {}

  async start() {
    const run = spawnEngram([...this.args, '--config', this.file]);
    this.run = run;
    await eventually(() => run.child.exitCode !== null || run.stdout.includes('Engram '), PATIENCE_MS);
    if (run.child.exitCode !== null) throw new Error(`engram ${this.args} ended: ${run.stderr}`);
  }

  async views() {
    const { stdout, stderr } = await engram('views', '--json', '--config', this.file);
    expect(stderr).toBe('');
    return JSON.parse(stdout);
  }
}

/** Clients that send through the API nodes in turn, and repeat a transaction until it is acknowledged. */
class Load {
  /** Per client, the event IDs in the order of their acknowledgement. */
  readonly acknowledged: string[][] = [[], [], [], []];
  readonly unexpected: string[] = [];
  /** The 503s since the load last started. */
  refusals: string[] = [];
  #running: Promise<unknown> = Promise.resolve();
  #stopAtMs = 0;
  #stopping = false;

  constructor(
    readonly clients: Client[],
    readonly roomId: string,
  ) {}

  start() {
    this.#stopping = false;
    this.refusals = [];
    this.#stopAtMs = Date.now() + 5 * PATIENCE_MS;
    this.#running = Promise.all(this.acknowledged.map((ids, index) => this.#send(ids, index)));
    return this.progress();
  }

  /** Waits until every client has had more sends acknowledged. */
  async progress() {
    const before = this.acknowledged.map((ids) => ids.length);
    await eventually(() => this.acknowledged.every((ids, index) => ids.length > before[index] + 2), PATIENCE_MS);
  }

  stop({ abandon = false } = {}) {
    this.#stopping = true;
    if (abandon) this.#stopAtMs = 0;
    return this.#running;
  }

  async #send(ids, index) {
    let unanswered = false;
    for (
      let turn = index;
      (!this.#stopping || unanswered) && ids.length < MAX_SENDS_PER_CLIENT && Date.now() < this.#stopAtMs;
      turn++
    ) {
      const name = `${index}-${ids.length}`;
      const path = `/rooms/${enc(this.roomId)}/send/m.room.message/${name}`;
      const response = await this.clients[turn % this.clients.length]
        .request('PUT', path, { msgtype: 'm.text', body: name })
        .catch(() => undefined);
      unanswered = response?.status !== 200;
      if (response?.status === 200) ids.push(response.body.event_id);
      else if (response?.status === 503) this.refusals.push(response.body.error);
      else if (response) this.unexpected.push(`${response.status} ${response.bytes}`);
      await sleep(unanswered ? 100 : 25);
    }
  }
}

async function messagesOf(client, roomId) {
  const events = [];
  for (let from = ''; ; ) {
    const { chunk, end } = await client.get(`/rooms/${enc(roomId)}/messages?dir=b&limit=500${from}`);
    events.push(...chunk.filter(({ type }) => type === 'm.room.message'));
    if (!end || chunk.length === 0) return events.reverse().map(({ event_id }) => event_id);
    from = `&from=${enc(end)}`;
  }
}

interface Engine {
  newUrl(): string;
  /** Only for a replicated engine, which can also take the lead from a process that is stopped. */
  readonly broker?: () => { stop(signal): Promise<void>; start(): Promise<void> };
}

/** Two writer candidates, two API nodes and a projector, as real processes under load. */
export function clusterScenarios(name: string, engine: Engine) {
  describe(`a cluster on ${name}`, { timeout: 5 * PATIENCE_MS }, () => {
    let writers: Node[];
    let apis: Node[];
    let projector: Node;
    let clients: Client[];
    let load: Load;

    beforeAll(async () => {
      const [log, key] = [engine.newUrl(), newKey()];
      const node = async (...args) => {
        const dataDir = folderWithKey(key);
        const { file, url } = await writeConfig({ log, data_dir: dataDir });
        return new Node(args, file, url, dataDir);
      };
      writers = [await node('serve', '--role', 'writer,sender'), await node('serve', '--role', 'writer,sender')];
      apis = [await node('serve', '--role', 'api'), await node('serve', '--role', 'api')];
      projector = await node('project');
      rmSync(join(projector.dataDir, 'signing.key'));
      await Promise.all([...writers, ...apis, projector].map((one) => one.start()));
      const alice = await eventually(() => Client.register(apis[0].url), PATIENCE_MS);
      clients = apis.map((api) => on(api, alice));
      load = new Load(clients, await eventually(() => clients[1].createRoom()));
    });

    afterEach(async ({ task }) => {
      await load.stop({ abandon: true });
      if (task.result?.state !== 'fail') return;
      for (const { args, url, run } of [...writers, ...apis, projector])
        console.error(args, url, run.stderr.slice(-3000));
    });

    const leader = () =>
      eventually(async () => {
        const health = await Promise.all(writers.map(healthOf));
        expect(health.filter((one) => one.leader)).toHaveLength(1);
        return writers[health.findIndex((one) => one.leader)];
      }, PATIENCE_MS);

    const latestSeenBy = async (client) =>
      (await client.get(`/rooms/${enc(load.roomId)}/messages?dir=b&limit=1`)).chunk[0];

    /** Every acknowledged event is there once, in one order on every node, and all views agree. */
    async function expectNothingLost() {
      await load.progress();
      await load.stop();
      expect(load.unexpected).toEqual([]);
      const [first, second] = await Promise.all(clients.map((client) => messagesOf(client, load.roomId)));
      expect(second).toEqual(first);
      expect(first.length).toBe(load.acknowledged.flat().length);
      for (const ids of load.acknowledged) expect(first.filter((id) => ids.includes(id))).toEqual(ids);
      await eventually(async () => {
        const [one, ...others] = await Promise.all([...writers, ...apis, projector].map((node) => node.views()));
        for (const other of others) expect(other).toEqual(one);
      }, PATIENCE_MS);
    }

    test('each process says what it is, and only API nodes serve Matrix', async () => {
      expect(await healthOf(await leader())).toEqual({
        roles: ['writer', 'sender'],
        leader: true,
        position: expect.any(Number),
      });
      expect(await healthOf(apis[0])).toMatchObject({ roles: ['api'], leader: false });
      expect(await healthOf(projector)).toMatchObject({ roles: [], leader: false });
      for (const { url } of [writers[0], projector]) {
        expect(await new Client(url).get('/_engram/ready')).toEqual({ ready: true, behind: [] });
        expect(await new Client(url).refusal('GET', '/login')).toBe('404 M_UNRECOGNIZED');
      }
    });

    test('after kill -9 of the leader the other takes over, and no send is refused', async () => {
      await load.start();
      const killed = await leader();
      await killed.run.stop('SIGKILL');
      await load.progress();
      await killed.start();
      expect(await leader()).not.toBe(killed);
      await expectNothingLost();
      expect(load.refusals).toEqual([]);
    });

    test.runIf(engine.broker)('a stopped leader is replaced, and nothing that it decides late is applied', async () => {
      await load.start();
      const stopped = await leader();
      stopped.run.child.kill('SIGSTOP');
      await load.progress();
      stopped.run.child.kill('SIGCONT');
      expect(await leader()).not.toBe(stopped);
      await expectNothingLost();
      expect(load.refusals).toEqual([]);
    });

    test.skipIf(engine.broker)(
      'while a stopped leader holds the folder, reads go on and writes get a 503',
      async () => {
        await load.start();
        const stopped = await leader();
        stopped.run.child.kill('SIGSTOP');
        for (const client of clients) expect((await latestSeenBy(client)).type).toBe('m.room.message');
        expect(await clients[0].refusal('POST', '/createRoom', {})).toBe('503 M_UNKNOWN');
        stopped.run.child.kill('SIGCONT');
        await expectNothingLost();
      },
    );

    test.runIf(engine.broker)(
      'reads go on while the broker is down, and everything resumes when it is back',
      async () => {
        await load.start();
        await engine.broker?.().stop('SIGKILL');
        expect(await clients[0].refusal('POST', '/createRoom', {})).toBe('503 M_UNKNOWN');
        await eventually(
          async () => (await Promise.all(writers.map(healthOf))).every((one) => !one.leader),
          PATIENCE_MS,
        );
        for (const client of clients) expect((await latestSeenBy(client)).type).toBe('m.room.message');
        await engine.broker?.().start();
        await expectNothingLost();
      },
    );

    test('a killed API node and a killed projector resume', async () => {
      await load.start();
      await Promise.all([apis[0], projector].map((node) => node.run.stop('SIGKILL')));
      await load.progress();
      await Promise.all([apis[0].start(), projector.start()]);
      await expectNothingLost();
    });

    test("a projector's views replace a node's own, and the leader is restarted, all under load", async () => {
      await load.start();
      const restarted = await leader();
      expect(await Promise.all([projector, apis[1], restarted].map((node) => node.run.stop()))).toEqual([0, 0, 0]);
      rmSync(join(apis[1].dataDir, 'views'), { recursive: true });
      cpSync(join(projector.dataDir, 'views'), join(apis[1].dataDir, 'views'), { recursive: true });
      const copied = await apis[1].views();
      expect(Math.min(...copied.map(({ position }) => position))).toBeGreaterThan(1);
      await Promise.all([projector, apis[1], restarted].map((node) => node.start()));
      await expectNothingLost();
      expect(apis[1].run.stderr).not.toMatch(/rebuil/i);
    });

    test.skipIf(engine.broker)('the others follow on when the leader erases from the files under them', async () => {
      const roomId = await clients[0].createRoom();
      await clients[0].redact(roomId, await clients[0].send(roomId, 'regretted'));
      await load.start();
      const erased = await engram('log', 'erase', '--now', '--config', (await leader()).file);
      expect(erased).toMatchObject({ code: 0, stdout: expect.stringMatching(/erased from the log: [1-9]/) });
      await expectNothingLost();
    });

    test('the log verifies after all of that', async () => {
      expect(await engram('log', 'verify', '--config', apis[0].file)).toMatchObject({ code: 0 });
    });
  });
}
